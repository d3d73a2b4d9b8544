{{- if .Values.networkPolicy.enabled }}
{{- $own := dict "app.kubernetes.io/name" "gridloom" "app.kubernetes.io/instance" .Release.Name }}
{{- $isServer := dict "key" "app.kubernetes.io/component" "operator" "In" "values" (list "manager" "broker") }}
{{- $servers := list (dict "podSelector" (dict "matchLabels" $own "matchExpressions" (list $isServer))) }}
{{- $clients := .Values.networkPolicy.clients }}
{{- if $clients }}{{ $clients = append $clients (dict "podSelector" (dict "matchLabels" $own)) }}{{ end }}
{{- $scraping := .Values.networkPolicy.monitoring }}
{{- /* By component, then by port: who may connect. Engines run users' code, and never reach the stores. */}}
{{- $rules := dict
  "manager" (dict "rest" $clients "login" $clients "metrics" $scraping)
  "broker" (dict "grpc" $clients "metrics" $scraping)
  "engine" (dict "metrics" $scraping) }}
{{- range $store := list "postgres" "redis" }}
{{- if include "gridloom.builtIn" (get $.Values $store) }}{{ $_ := set $rules $store (dict $store $servers) }}{{ end }}
{{- end }}
{{- range $component, $ports := $rules }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "gridloom.name" $ }}-{{ $component }}
  labels: {{- include "gridloom.labels" (list $ $component) | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "gridloom.selector" (list $ $component) | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    {{- range $port, $peers := $ports }}
    - ports: [{ port: {{ $port }} }]
      {{- with $peers }}
      from: {{ toJson . }}
      {{- end }}
    {{- end }}
{{- end }}
{{- if (.Values.networkPolicy.engineEgress).enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "gridloom.name" $ }}-engine-egress
  labels: {{- include "gridloom.labels" (list $ "engine") | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "gridloom.selector" (list $ "engine") | nindent 6 }}
  policyTypes: [Egress]
  egress:
    - { to: {{ toJson $servers }}, ports: [{ port: 7701 }, { port: 7702 }] }
    # Names. OpenShift serves them on 5353.
    - to: [{ namespaceSelector: {} }]
      ports: [{ port: 53, protocol: UDP }, { port: 53 }, { port: 5353, protocol: UDP }, { port: 5353 }]
    {{- include "gridloom.items" .Values.networkPolicy.engineEgress.rules | nindent 4 }}
{{- end }}
{{- else if (.Values.networkPolicy.engineEgress).enabled }}
{{- fail "networkPolicy.engineEgress needs networkPolicy.enabled" }}
{{- end }}
