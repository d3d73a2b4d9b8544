{{- if include "gridloom.builtIn" .Values.postgres }}
{{- $name := printf "%s-postgres" (include "gridloom.name" .) }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}
  labels: {{- include "gridloom.labels" (list . "postgres") | nindent 4 }}
spec:
  serviceName: {{ $name }}
  replicas: 1
  selector:
    matchLabels: {{- include "gridloom.selector" (list . "postgres") | nindent 6 }}
  template:
    metadata:
      labels: {{ include "gridloom.podLabels" (list (include "gridloom.selector" (list . "postgres")) .Values.postgres) }}
      annotations: {{ .Values.postgres.podAnnotations | default dict | toJson }}
    spec:
      {{- include "gridloom.pod" (list . 999 .Values.postgres) | nindent 6 }}
      terminationGracePeriodSeconds: 120
      containers:
        - name: postgres
          image: {{ .Values.postgres.image | quote }}
          args: [-c, max_connections=300, -c, max_wal_size=2GB]
          env:
            {{- include "gridloom.env" (dict "POSTGRES_USER" "gridloom" "POSTGRES_DB" "gridloom" "PGDATA" "/var/lib/postgresql/gridloom") | nindent 12 }}
            {{- include "gridloom.secretEnv" (list "POSTGRES_PASSWORD" (include "gridloom.secret" .) "postgresPassword") | nindent 12 }}
          ports:
            - { name: postgres, containerPort: 5432 }
          readinessProbe:
            exec: { command: [pg_isready, -h, 127.0.0.1, -U, gridloom] }
            periodSeconds: 5
            timeoutSeconds: 4
          resources: {{ toJson .Values.postgres.resources }}
          {{- include "gridloom.confined" .Values.postgres | nindent 10 }}
          volumeMounts:
            - { name: data, mountPath: /var/lib/postgresql }
            - { name: run, mountPath: /var/run/postgresql }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: run, emptyDir: {} }
        - { name: tmp, emptyDir: {} }
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.postgres.storageClass }}
        storageClassName: {{ . | quote }}
        {{- end }}
        resources:
          requests: { storage: {{ .Values.postgres.storage | quote }} }
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  labels: {{- include "gridloom.labels" (list . "postgres") | nindent 4 }}
spec:
  selector: {{- include "gridloom.selector" (list . "postgres") | nindent 4 }}
  ports:
    - { name: postgres, port: 5432, targetPort: postgres }
{{- end }}
