{{/* A quantity of memory in MiB, or nothing if its unit is not known. */}}
{{- define "gridloom.memoryMb" -}}
{{- $bytes := get (dict "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 "M" 1000000 "G" 1000000000) (regexFind "[A-Za-z]+$" .) }}
{{- if $bytes }}{{ divf (mulf (regexFind "^[0-9.]+" .) $bytes) 1048576 | floor | int64 }}{{ end }}
{{- end }}

{{/* The engine groups as JSON, with their defaults and all their properties filled in. */}}
{{- define "gridloom.groups" -}}
{{- $groups := dict }}
{{- range $name, $given := .Values.engineGroups }}
{{- if kindIs "map" $given }}
{{- $group := mergeOverwrite (deepCopy $.Values.engineDefaults) $given }}
{{- /* Merged, the default requests could exceed a group's own limits. */}}
{{- if hasKey $given "resources" }}{{ $_ := set $group "resources" $given.resources }}{{ end }}
{{- $limits := $group.resources.limits | default dict }}
{{- $properties := dict "group" $name "os" "linux" }}
{{- with $group.tier }}{{ $_ := set $properties "tier" . }}{{ end }}
{{- with include "gridloom.memoryMb" (toString $limits.memory) }}{{ $_ := set $properties "memoryMb" (int64 .) }}{{ end }}
{{- with get $limits "nvidia.com/gpu" }}{{ $_ := set $properties "gpus" (int64 .) }}{{ end }}
{{- $_ := set $group "properties" (mergeOverwrite $properties $group.properties) }}
{{- $_ := set $groups $name $group }}
{{- end }}
{{- end }}
{{- toJson $groups }}
{{- end }}

{{/* Each pool's settings as JSON: its groups, their tiers, and whatever `pools` says. */}}
{{- define "gridloom.pools" -}}
{{- $pools := dict }}{{ $tiers := dict }}
{{- range $name, $group := include "gridloom.groups" . | fromJson }}
{{- $pool := get $pools $group.pool | default (dict "engineGroups" dict) }}
{{- $most := ternary $group.replicas $group.autoscaling.maxReplicas (eq $group.autoscaling.kind "none") }}
{{- $_ := set $pool.engineGroups $name (dict "slots" $group.slots "maxEngines" $most "properties" $group.properties) }}
{{- $_ := set $pools $group.pool $pool }}
{{- with $group.tier }}{{ $_ := set $tiers $group.pool (append (get $tiers $group.pool | default list) (printf "tier=%d" (int .))) }}{{ end }}
{{- end }}
{{- range $name, $list := $tiers }}{{ $_ := set (get $pools $name) "tiers" ($list | uniq | sortAlpha | join ",") }}{{ end }}
{{- mergeOverwrite $pools .Values.pools | toJson }}
{{- end }}
