{{- $manager := .Values.manager }}
{{- if ne (toString $manager.removeIdleEnginesFirst) "false" }}
{{- $name := printf "%s-manager" (include "gridloom.name" .) }}
{{- if not $manager.serviceAccountName }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}
  labels: {{- include "gridloom.labels" (list . "manager") | nindent 4 }}
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ $name }}
  labels: {{- include "gridloom.labels" (list . "manager") | nindent 4 }}
rules:
  - { apiGroups: [""], resources: [pods], verbs: [patch] }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ $name }}
  labels: {{- include "gridloom.labels" (list . "manager") | nindent 4 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }} }
subjects:
  - { kind: ServiceAccount, name: {{ $manager.serviceAccountName | default $name | quote }}, namespace: {{ .Release.Namespace | quote }} }
{{- end }}
