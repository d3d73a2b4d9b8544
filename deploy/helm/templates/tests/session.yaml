{{- $name := printf "%s-test" (include "gridloom.name" .) }}
{{- $groups := include "gridloom.groups" . | fromJson }}
{{- $pool := "default" }}
{{- with keys $groups | sortAlpha }}{{ $pool = (get $groups (first .)).pool }}{{ end }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}
  labels: {{- include "gridloom.labels" (list . "test") | nindent 4 }}
  annotations: { helm.sh/hook: test, helm.sh/hook-weight: "-1" }
data:
  session.yaml: |
    name: helm test
    pool: {{ quote $pool }}
    tasks:
      - { run: 'echo "task $GRIDLOOM_TASK ran on $GRIDLOOM_ENGINE"', repeat: 20, cwd: / }
---
apiVersion: v1
kind: Pod
metadata:
  name: {{ $name }}
  labels: {{- include "gridloom.labels" (list . "test") | nindent 4 }}
  annotations: { helm.sh/hook: test }
spec:
  {{- include "gridloom.pod" (list . 1000 dict) | nindent 2 }}
  restartPolicy: Never
  activeDeadlineSeconds: 600
  containers:
    - name: run
      image: {{ include "gridloom.image" . | quote }}
      imagePullPolicy: {{ .Values.image.pullPolicy }}
      args: [run, /etc/gridloom/test/session.yaml]
      env:
        {{- include "gridloom.secretEnv" (list "GRIDLOOM_TOKEN" (include "gridloom.secret" .) "token") | nindent 8 }}
        {{- include "gridloom.env" (dict "GRIDLOOM_BROKER" (printf "%s-broker:7702" (include "gridloom.name" .))) | nindent 8 }}
        {{- include "gridloom.clientTlsEnv" . | nindent 8 }}
      {{- include "gridloom.confined" dict | nindent 6 }}
      volumeMounts:
        {{- include "gridloom.volumeMounts" (list . "client") | nindent 8 }}
        - { name: session, mountPath: /etc/gridloom/test, readOnly: true }
  volumes:
    {{- include "gridloom.volumes" (list . "client") | nindent 4 }}
    - { name: session, configMap: { name: {{ $name }} } }
