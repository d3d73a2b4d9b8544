{{/* Short enough to leave room for a group's name within 63 characters. */}}
{{- define "gridloom.name" -}}
{{- ternary .Release.Name (printf "%s-gridloom" .Release.Name) (contains "gridloom" .Release.Name) | trunc 30 | trimSuffix "-" -}}
{{- end }}

{{/* These take (list $ COMPONENT). */}}
{{- define "gridloom.selector" -}}
app.kubernetes.io/name: gridloom
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "gridloom.labels" -}}
{{ include "gridloom.selector" . }}
app.kubernetes.io/version: {{ (first .).Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ (first .).Release.Service }}
{{- end }}

{{- define "gridloom.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}{{ with .Values.image.digest }}@{{ . }}{{ end }}
{{- end }}

{{- define "gridloom.secret" -}}
{{ .Values.auth.existingSecret | default (include "gridloom.name" .) }}
{{- end }}

{{/* Takes the values of `postgres` or `redis`. */}}
{{- define "gridloom.builtIn" -}}
{{ if and (ne (toString .enabled) "false") (not .url) (not .existingSecret) }}true{{ end }}
{{- end }}

{{/* Takes (list NAME SECRET KEY). */}}
{{- define "gridloom.secretEnv" -}}
- name: {{ index . 0 }}
  valueFrom:
    secretKeyRef: { name: {{ index . 1 | quote }}, key: {{ index . 2 | quote }} }
{{- end }}

{{/* Takes a dict, and leaves out what is empty. Kubernetes would expand $(NAME), so dollars are doubled. */}}
{{- define "gridloom.env" -}}
{{- range $name, $value := . }}
{{- if $value }}
- name: {{ $name }}
  value: {{ toString $value | replace "$" "$$" | quote }}
{{- end }}
{{- end }}
{{- end }}

{{/* Takes (list $ STORE VARIABLE BUILT_IN_URL). */}}
{{- define "gridloom.storeEnv" -}}
{{- $ := index . 0 }}{{ $store := index . 1 }}{{ $values := get $.Values $store }}
{{- if $values.existingSecret }}
{{ include "gridloom.secretEnv" (list (index . 2) $values.existingSecret $values.existingSecretKey) }}
{{- else if $values.url }}
{{ include "gridloom.secretEnv" (list (index . 2) (printf "%s-urls" (include "gridloom.name" $)) $store) }}
{{- else }}
{{ include "gridloom.secretEnv" (list (printf "%s_PASSWORD" (upper $store)) (include "gridloom.secret" $) (printf "%sPassword" $store)) }}
- name: {{ index . 2 }}
  value: {{ index . 3 | quote }}
{{- end }}
{{- end }}

{{- define "gridloom.databaseEnv" -}}
{{ include "gridloom.storeEnv" (list . "postgres" "DATABASE_URL" (printf "postgres://gridloom:$(POSTGRES_PASSWORD)@%s-postgres:5432/gridloom" (include "gridloom.name" .))) }}
{{- include "gridloom.env" (dict "GRIDLOOM_WAIT" "10m" "NODE_EXTRA_CA_CERTS" (and .Values.trustedCaSecret "/etc/gridloom/trusted/ca.crt")) }}
{{- end }}

{{/* For whatever dials the grid: engines, and the test. */}}
{{- define "gridloom.clientTlsEnv" -}}
{{- if .Values.tls.existingSecret }}
{{- include "gridloom.env" (dict
  "GRIDLOOM_TLS_CA" "/etc/gridloom/authority/ca.crt"
  "GRIDLOOM_TLS_SERVER_NAME" (.Values.tls.serverName | default (printf "%s-broker" (include "gridloom.name" .)))
  "GRIDLOOM_TLS_CERT" (and .Values.tls.clientSecret "/etc/gridloom/client/tls.crt")
  "GRIDLOOM_TLS_KEY" (and .Values.tls.clientSecret "/etc/gridloom/client/tls.key")) }}
{{- end }}
{{- end }}

{{/* The secrets that a pod mounts, by folder. Takes (list $ "server") or (list $ "client"). A client never gets the server's key. */}}
{{- define "gridloom.mounted" -}}
{{- $values := (first .).Values }}
{{- if eq (last .) "server" }}
server: {{ $values.tls.existingSecret | quote }}
trusted: {{ $values.trustedCaSecret | quote }}
{{- else }}
authority: {{ $values.tls.existingSecret | quote }}
client: {{ $values.tls.clientSecret | quote }}
{{- end }}
{{- end }}

{{- define "gridloom.volumes" -}}
- { name: tmp, emptyDir: {} }
{{- range $folder, $secret := include "gridloom.mounted" . | fromYaml }}
{{- if $secret }}
- name: gridloom-{{ $folder }}
  secret:
    secretName: {{ $secret | quote }}
    {{- if has $folder (list "authority" "trusted") }}
    items: [{ key: ca.crt, path: ca.crt }]
    {{- end }}
{{- end }}
{{- end }}
{{- end }}

{{- define "gridloom.volumeMounts" -}}
- { name: tmp, mountPath: /tmp }
{{- range $folder, $secret := include "gridloom.mounted" . | fromYaml }}
{{- if $secret }}
- { name: gridloom-{{ $folder }}, mountPath: /etc/gridloom/{{ $folder }}, readOnly: true }
{{- end }}
{{- end }}
{{- end }}

{{/* Takes (list $ USER_ID VALUES), with the values of a component. By default it meets the restricted Pod Security Standard. */}}
{{- define "gridloom.pod" -}}
{{- $ := index . 0 }}{{ $id := index . 1 }}{{ $own := index . 2 }}
{{- $context := dict "runAsNonRoot" true "fsGroupChangePolicy" "OnRootMismatch" "seccompProfile" (dict "type" "RuntimeDefault") }}
{{- if ne (toString $.Values.fixedUserIds) "false" }}{{ $context = merge $context (dict "runAsUser" $id "runAsGroup" $id "fsGroup" $id) }}{{ end -}}
# Links to Services would arrive as GRIDLOOM_* variables.
enableServiceLinks: false
securityContext: {{ include "gridloom.over" (list $context $own.podSecurityContext) }}
{{- range $key := list "nodeSelector" "tolerations" "affinity" "priorityClassName" "runtimeClassName" }}
{{- with get $own $key }}
{{ $key }}: {{ toJson . }}
{{- end }}
{{- end }}
{{- with $own.serviceAccountName }}
serviceAccountName: {{ . | quote }}
{{- else }}
automountServiceAccountToken: false
{{- end }}
{{- with $.Values.imagePullSecrets }}
imagePullSecrets: {{ toJson . }}
{{- end }}
{{- end }}

{{/* Takes (list DEFAULTS GIVEN), and gives JSON. Unlike `merge`, it lets a false or a 0 win. */}}
{{- define "gridloom.over" -}}
{{- $all := deepCopy (first .) }}
{{- range $key, $value := last . }}{{ $_ := set $all $key $value }}{{ end }}
{{- toJson $all }}
{{- end }}

{{/* Takes (list OWN_LABELS VALUES). The chart's own win, since selectors rely on them. */}}
{{- define "gridloom.podLabels" -}}
{{ include "gridloom.over" (list ((last .).podLabels | default dict) (first . | fromYaml)) }}
{{- end }}

{{/* These take the values of a component. */}}
{{- define "gridloom.confined" -}}
{{- $context := dict "allowPrivilegeEscalation" false "readOnlyRootFilesystem" true "capabilities" (dict "drop" (list "ALL")) -}}
securityContext: {{ include "gridloom.over" (list $context .securityContext) }}
{{- end }}

{{- define "gridloom.items" -}}
{{- range . }}
- {{ toJson . }}
{{- end }}
{{- end }}

{{/* What callers from outside are told to dial for a broker. */}}
{{- define "gridloom.publicBrokers" -}}
{{- $ingress := .Values.ingress.grpc }}{{ $route := (.Values.gateway).grpc | default dict }}
{{- if .Values.broker.publicAddress }}{{ .Values.broker.publicAddress }}
{{- else if $ingress.enabled }}{{ $ingress.host }}:{{ ternary 443 80 (not (empty $ingress.tlsSecret)) }}
{{- else if $route.enabled }}{{ $route.host }}:443
{{- end }}
{{- end }}

{{- define "gridloom.probes" -}}
startupProbe:
  httpGet: { path: /healthz, port: metrics }
  periodSeconds: 2
  failureThreshold: 330
livenessProbe:
  httpGet: { path: /healthz, port: metrics }
  timeoutSeconds: 10
  failureThreshold: 6
readinessProbe:
  httpGet: { path: /readyz, port: metrics }
  periodSeconds: 5
  timeoutSeconds: 4
{{- end }}
