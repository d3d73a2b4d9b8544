{{- if include "gridloom.builtIn" .Values.redis }}
{{- $name := printf "%s-redis" (include "gridloom.name" .) }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  labels: {{- include "gridloom.labels" (list . "redis") | nindent 4 }}
spec:
  replicas: 1
  # Two at once would split the brokers between them.
  strategy: { type: Recreate }
  selector:
    matchLabels: {{- include "gridloom.selector" (list . "redis") | nindent 6 }}
  template:
    metadata:
      labels: {{ include "gridloom.podLabels" (list (include "gridloom.selector" (list . "redis")) .Values.redis) }}
      annotations: {{ .Values.redis.podAnnotations | default dict | toJson }}
    spec:
      {{- include "gridloom.pod" (list . 999 .Values.redis) | nindent 6 }}
      containers:
        - name: redis
          image: {{ .Values.redis.image | quote }}
          # The settings go in on stdin, which keeps the password off the command line.
          command:
            - sh
            - -c
            - |
              exec redis-server - <<END
              bind * -::*
              port 6379
              requirepass $REDIS_PASSWORD
              save ""
              maxmemory-policy noeviction
              END
          env:
            {{- include "gridloom.secretEnv" (list "REDIS_PASSWORD" (include "gridloom.secret" .) "redisPassword") | nindent 12 }}
          ports:
            - { name: redis, containerPort: 6379 }
          readinessProbe:
            tcpSocket: { port: redis }
            periodSeconds: 2
          resources: {{ toJson .Values.redis.resources }}
          {{- include "gridloom.confined" .Values.redis | nindent 10 }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  labels: {{- include "gridloom.labels" (list . "redis") | nindent 4 }}
spec:
  selector: {{- include "gridloom.selector" (list . "redis") | nindent 4 }}
  ports:
    - { name: redis, port: 6379, targetPort: redis }
{{- end }}
