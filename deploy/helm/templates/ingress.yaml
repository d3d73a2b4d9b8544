{{- $name := include "gridloom.name" . }}
{{- $secure := not (empty .Values.tls.existingSecret) }}
{{- /* The manager's probes and metrics need no token, so only its API and its dashboard are let through. */}}
{{- $pages := list "/" "/sign-in" "/index.html" "/icon.svg" "/main.js" "/style.css" }}
{{- $nginx := dict
  "rest" (dict "proxy-body-size" "17m" "backend-protocol" (ternary "HTTPS" "HTTP" $secure))
  "grpc" (dict "proxy-body-size" "0" "backend-protocol" (ternary "GRPCS" "GRPC" $secure) "proxy-read-timeout" "3600" "proxy-send-timeout" "3600") }}
{{- range $port, $component := dict "rest" "manager" "grpc" "broker" }}
{{- $isRest := eq $port "rest" }}
{{- $values := get $.Values.ingress $port }}
{{- if $values.enabled }}
{{- $host := required (printf "ingress.%s needs a host" $port) $values.host }}
{{- $backend := dict "service" (dict "name" (printf "%s-%s" $name $component) "port" (dict "name" $port)) | toJson }}
{{- $annotations := dict }}
{{- range $key, $value := get $nginx $port }}{{ $_ := set $annotations (printf "nginx.ingress.kubernetes.io/%s" $key) $value }}{{ end }}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: {{ $name }}-{{ $port }}
  labels: {{- include "gridloom.labels" (list $ $component) | nindent 4 }}
  annotations: {{ include "gridloom.over" (list $annotations $values.annotations) }}
spec:
  {{- with $values.className }}
  ingressClassName: {{ . | quote }}
  {{- end }}
  {{- with $values.tlsSecret }}
  tls:
    - { hosts: [{{ quote $host }}], secretName: {{ quote . }} }
  {{- end }}
  rules:
    - host: {{ quote $host }}
      http:
        paths:
          - { path: {{ ternary "/api" "/" $isRest }}, pathType: Prefix, backend: {{ $backend }} }
          {{- range ternary $pages list $isRest }}
          {{- /* ingress-nginx refuses a dot in an exact path. */}}
          - { path: {{ . }}, pathType: {{ ternary "ImplementationSpecific" "Exact" (contains "." .) }}, backend: {{ $backend }} }
          {{- end }}
{{- end }}
{{- $route := get ($.Values.gateway | default dict) $port | default dict }}
{{- if $route.enabled }}
---
apiVersion: gateway.networking.k8s.io/v1
kind: {{ ternary "HTTPRoute" "GRPCRoute" $isRest }}
metadata:
  name: {{ $name }}-{{ $port }}
  labels: {{- include "gridloom.labels" (list $ $component) | nindent 4 }}
spec:
  {{- if not $route.parentRefs }}{{ fail (printf "gateway.%s needs parentRefs" $port) }}{{ end }}
  parentRefs: {{ toJson $route.parentRefs }}
  hostnames: [{{ required (printf "gateway.%s needs a host" $port) $route.host | quote }}]
  rules:
    - backendRefs: [{ name: {{ $name }}-{{ $component }}, port: {{ ternary 7700 7702 $isRest }} }]
      {{- if $isRest }}
      matches:
        - path: { type: PathPrefix, value: /api }
        {{- range $pages }}
        - path: { type: Exact, value: {{ . }} }
        {{- end }}
      {{- end }}
{{- end }}
{{- end }}
