{{- $labels := merge (include "gridloom.labels" (list . "monitoring") | fromYaml) .Values.monitoring.labels }}
{{- if .Values.monitoring.podMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "gridloom.name" . }}
  labels: {{ toJson $labels }}
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: gridloom, app.kubernetes.io/instance: {{ .Release.Name | quote }} }
  podMetricsEndpoints:
    - port: metrics
      interval: 15s
      relabelings:
        - { action: replace, targetLabel: release, replacement: {{ .Release.Name | quote }} }
{{- end }}
{{- if .Values.monitoring.rules }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "gridloom.name" . }}
  labels: {{ toJson $labels }}
spec:
  {{- .Files.Get "files/alerts.yaml" | replace `release=~".*"` (printf "namespace=%q,release=%q" .Release.Namespace .Release.Name) | nindent 2 }}
{{- end }}
{{- if .Values.monitoring.dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "gridloom.name" . }}-dashboard
  labels: {{ merge (dict "grafana_dashboard" "1") $labels | toJson }}
data:
  gridloom.json: {{ .Files.Get "files/dashboard.json" | toJson }}
{{- end }}
