{{- $name := include "gridloom.name" . }}
{{- if and .Values.tls.clientSecret (not .Values.tls.existingSecret) }}{{ fail "tls.clientSecret needs tls.existingSecret" }}{{ end }}
{{- if not .Values.auth.existingSecret }}
{{- $old := (lookup "v1" "Secret" .Release.Namespace $name).data | default dict }}
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}
  labels: {{- include "gridloom.labels" (list . "secrets") | nindent 4 }}
  annotations:
    # Postgres's volume outlives the release, and is of no use without its password.
    helm.sh/resource-policy: keep
data:
  {{- range $key := list "token" "engineToken" "postgresPassword" "redisPassword" }}
  {{ $key }}: {{ get $old $key | default (randAlphaNum 48 | b64enc) | quote }}
  {{- end }}
{{- end }}
{{- if or .Values.postgres.url .Values.redis.url }}
---
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}-urls
  labels: {{- include "gridloom.labels" (list . "secrets") | nindent 4 }}
data:
  postgres: {{ .Values.postgres.url | b64enc | quote }}
  redis: {{ .Values.redis.url | b64enc | quote }}
{{- end }}
