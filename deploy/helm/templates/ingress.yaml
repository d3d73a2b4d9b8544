{{- range $port, $component := dict "rest" "manager" "grpc" "broker" }}
{{- $values := get $.Values.ingress $port }}
{{- if $values.enabled }}
{{- $host := required (printf "ingress.%s needs a host" $port) $values.host }}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: {{ include "gridloom.name" $ }}-{{ $port }}
  labels: {{- include "gridloom.labels" (list $ $component) | nindent 4 }}
  annotations: {{ toJson $values.annotations }}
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
          # The manager's probes and metrics need no token, so only its API is let through.
          - path: {{ ternary "/api" "/" (eq $port "rest") }}
            pathType: Prefix
            backend:
              service:
                name: {{ include "gridloom.name" $ }}-{{ $component }}
                port: { name: {{ $port }} }
{{- end }}
{{- end }}
