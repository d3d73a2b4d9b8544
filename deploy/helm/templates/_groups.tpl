{{/* A quantity of Kubernetes's as a plain number. */}}
{{- define "gridloom.quantity" -}}
{{- $units := dict "" 1 "m" 0.001 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "P" 1e15 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 "Pi" 1125899906842624 }}
{{- $number := regexFind "^[0-9.]+([eE][-+]?[0-9]+)?" (toString .) }}
{{- $unit := trimPrefix $number (toString .) }}
{{- if not (and $number (hasKey $units $unit)) }}{{ fail (printf "%v is no quantity" .) }}{{ end }}
{{- mulf $number (get $units $unit) }}
{{- end }}

{{/* The engine groups as JSON, with their defaults and all their properties filled in. */}}
{{- define "gridloom.groups" -}}
{{- $groups := dict }}
{{- range $name, $given := .Values.engineGroups }}
{{- if kindIs "map" $given }}
{{- $group := mergeOverwrite (deepCopy $.Values.engineDefaults) $given }}
{{- /* Merged, the default requests could exceed a group's own limits. */}}
{{- if hasKey $given "resources" }}{{ $_ := set $group "resources" $given.resources }}{{ end }}
{{- $resources := deepCopy ($group.resources | default dict) }}
{{- /* Without a limit a pod sees its whole node, and can count only on what it has asked for. */}}
{{- $limits := mergeOverwrite (deepCopy ($resources.requests | default dict)) ($resources.limits | default dict) }}
{{- if not (hasKey $limits "ephemeral-storage") }}
{{- $_ := set $resources "requests" (set ($resources.requests | default dict) "ephemeral-storage" (trimSuffix "B" $group.cacheSize)) }}
{{- end }}
{{- $_ := set $group "resources" $resources }}
{{- $properties := dict "group" $name "os" "linux" }}
{{- with $group.tier }}{{ $_ := set $properties "tier" . }}{{ end }}
{{- with $limits.memory }}{{ $_ := set $properties "memoryMb" (divf (include "gridloom.quantity" .) 1048576 | floor | int64) }}{{ end }}
{{- with $limits.cpu }}{{ $_ := set $properties "cores" (include "gridloom.quantity" . | floor | int64 | max 1) }}{{ end }}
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
