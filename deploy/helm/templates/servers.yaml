{{- $name := include "gridloom.name" . }}
{{- $ports := dict "manager" (dict "rest" 7700 "login" 7701) "broker" (dict "grpc" 7702) }}
{{- $blobs := .Values.blobs }}
{{- $blobUrl := $blobs.url | default (and $blobs.existingClaim "file:///var/lib/gridloom/blobs") }}
{{- $inFolder := hasPrefix "file:" (toString $blobUrl) }}
{{- if ne $inFolder (not (empty $blobs.existingClaim)) }}
{{- fail "a blobs.url of file: needs blobs.existingClaim, and a bucket takes none" }}
{{- end }}
{{- if and $inFolder (or $blobs.region $blobs.existingSecret) }}
{{- fail "blobs.existingClaim takes no blobs.region or blobs.existingSecret" }}
{{- end }}
{{- if or .Values.manager.publicAddress (hasKey .Values.broker "removeIdleEnginesFirst") }}
{{- fail "publicAddress is the broker's, and removeIdleEnginesFirst the manager's" }}
{{- end }}
{{- range $component, $own := $ports }}
{{- $values := get $.Values $component }}
{{- $setsCosts := and (eq $component "manager") (ne (toString $values.removeIdleEnginesFirst) "false") }}
{{- if $setsCosts }}{{ $values = set (deepCopy $values) "serviceAccountName" ($values.serviceAccountName | default (printf "%s-manager" $name)) }}{{ end }}
{{- $tls := $.Values.tls }}
{{- $oidc := $.Values.auth.oidc }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}-{{ $component }}
  labels: {{- include "gridloom.labels" (list $ $component) | nindent 4 }}
spec:
  replicas: {{ $values.replicas }}
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: {{- include "gridloom.selector" (list $ $component) | nindent 6 }}
  template:
    metadata:
      labels: {{ include "gridloom.podLabels" (list (include "gridloom.labels" (list $ $component)) $values) }}
      annotations: {{ merge (dict "checksum/urls" (list $.Values.postgres.url $.Values.redis.url | toJson | sha256sum)) $values.podAnnotations | toJson }}
    spec:
      {{- include "gridloom.pod" (list $ 1000 $values) | nindent 6 }}
      terminationGracePeriodSeconds: 30
      topologySpreadConstraints:
        {{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
        - topologyKey: {{ . }}
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "gridloom.selector" (list $ $component) | nindent 14 }}
        {{- end }}
      # A hook would run before the built-in Postgres exists, or after the pods that need the schema.
      # Migration takes a lock, so every pod can run it.
      initContainers:
        - name: migrate
          image: {{ include "gridloom.image" $ | quote }}
          imagePullPolicy: {{ $.Values.image.pullPolicy }}
          args: [migrate]
          env:
            {{- include "gridloom.databaseEnv" $ | nindent 12 }}
            {{- if eq $component "manager" }}
            {{- include "gridloom.env" (dict "GRIDLOOM_POOLS" (include "gridloom.pools" $) "GRIDLOOM_PRUNE_POOLS" true) | nindent 12 }}
            {{- end }}
          resources: {{ toJson $values.resources }}
          {{- include "gridloom.confined" $values | nindent 10 }}
          volumeMounts: {{- include "gridloom.volumeMounts" (list $ "server") | nindent 12 }}
            {{- include "gridloom.items" $values.volumeMounts | nindent 12 }}
      containers:
        - name: {{ $component }}
          image: {{ include "gridloom.image" $ | quote }}
          imagePullPolicy: {{ $.Values.image.pullPolicy }}
          args: [{{ $component }}]
          env:
            {{- include "gridloom.databaseEnv" $ | nindent 12 }}
            {{- if $.Values.redis.enabled }}
            {{- include "gridloom.storeEnv" (list $ "redis" "REDIS_URL" (printf "redis://:$(REDIS_PASSWORD)@%s-redis:6379" $name)) | nindent 12 }}
            {{- end }}
            {{- include "gridloom.secretEnv" (list "GRIDLOOM_TOKEN" (include "gridloom.secret" $) "token") | nindent 12 }}
            {{- include "gridloom.secretEnv" (list "GRIDLOOM_ENGINE_TOKEN" (include "gridloom.secret" $) "engineToken") | nindent 12 }}
            {{- with $keys := $blobs.existingSecret }}
            {{- include "gridloom.secretEnv" (list "GRIDLOOM_BLOB_ACCESS_KEY" $keys "accessKey") | nindent 12 }}
            {{- include "gridloom.secretEnv" (list "GRIDLOOM_BLOB_SECRET_KEY" $keys "secretKey") | nindent 12 }}
            {{- end }}
            {{- include "gridloom.env" (dict
              "GRIDLOOM_HOST" "::"
              "GRIDLOOM_HTTP_PORT" 7710
              "GRIDLOOM_BLOB_URL" $blobUrl
              "GRIDLOOM_BLOB_REGION" $blobs.region
              "GRIDLOOM_LOG_LEVEL" $.Values.logLevel
              "GRIDLOOM_RATE_LIMIT" (int64 $.Values.rateLimit)
              "GRIDLOOM_TLS_CERT" (and $tls.existingSecret "/etc/gridloom/server/tls.crt")
              "GRIDLOOM_TLS_KEY" (and $tls.existingSecret "/etc/gridloom/server/tls.key")
              "GRIDLOOM_TLS_CLIENT_CA" (and $tls.clientSecret "/etc/gridloom/server/ca.crt")
              "GRIDLOOM_OIDC_ISSUER" $oidc.issuer
              "GRIDLOOM_OIDC_AUDIENCE" $oidc.audience
              "GRIDLOOM_OIDC_USER_CLAIM" $oidc.userClaim
              "GRIDLOOM_OIDC_ROLE_CLAIM" $oidc.roleClaim
              "GRIDLOOM_OIDC_GROUP_CLAIM" $oidc.groupClaim
              "GRIDLOOM_OIDC_GROUP_POOLS" (and $oidc.groupPools (toJson $oidc.groupPools))
              "GRIDLOOM_OIDC_DEFAULT_ROLE" $oidc.defaultRole) | nindent 12 }}
            {{- if eq $component "manager" }}
            {{- include "gridloom.env" (dict "GRIDLOOM_PORT" $own.rest "GRIDLOOM_JOIN_PORT" $own.login "GRIDLOOM_KEEP_SESSIONS" $.Values.keepSessions "GRIDLOOM_RETENTION" $.Values.retention) | nindent 12 }}
            {{- $public := include "gridloom.publicBrokers" $ }}
            {{- include "gridloom.env" (dict
              "GRIDLOOM_PUBLIC_BROKERS" $public
              "GRIDLOOM_PRIVATE_NAME" (and $public (printf "%s-manager" $name))
              "GRIDLOOM_ENGINE_PODS" (and $setsCosts (printf "%s-engine-" $name))) | nindent 12 }}
            {{- else }}
            {{- include "gridloom.env" (dict "GRIDLOOM_PORT" $own.grpc "OTEL_EXPORTER_OTLP_ENDPOINT" $.Values.tracing.endpoint) | nindent 12 }}
            - name: GRIDLOOM_ADVERTISE
              valueFrom:
                fieldRef: { fieldPath: status.podIP }
            {{- end }}
            {{- range $values.env }}
            - {{ toJson . }}
            {{- end }}
          ports:
            {{- range $portName, $port := $own }}
            - { name: {{ $portName }}, containerPort: {{ $port }} }
            {{- end }}
            - { name: metrics, containerPort: 7710 }
          {{- include "gridloom.probes" $ | nindent 10 }}
          lifecycle:
            # Lets the Service stop sending connections before the port closes.
            preStop:
              exec: { command: [sleep, "5"] }
          resources: {{ toJson $values.resources }}
          {{- include "gridloom.confined" $values | nindent 10 }}
          volumeMounts: {{- include "gridloom.volumeMounts" (list $ "server") | nindent 12 }}
            {{- if $inFolder }}
            - { name: gridloom-blobs, mountPath: {{ trimPrefix "file://" $blobUrl | quote }} }
            {{- end }}
            {{- include "gridloom.items" $values.volumeMounts | nindent 12 }}
        {{- include "gridloom.items" $values.extraContainers | nindent 8 }}
      volumes: {{- include "gridloom.volumes" (list $ "server") | nindent 8 }}
        {{- include "gridloom.items" $values.volumes | nindent 8 }}
        {{- if $inFolder }}
        - name: gridloom-blobs
          persistentVolumeClaim: { claimName: {{ $blobs.existingClaim | quote }} }
        {{- end }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-{{ $component }}
  labels: {{- include "gridloom.labels" (list $ $component) | nindent 4 }}
  annotations: {{ $values.serviceAnnotations | default dict | toJson }}
spec:
  type: {{ $values.serviceType }}
  selector: {{- include "gridloom.selector" (list $ $component) | nindent 4 }}
  ports:
    {{- range $portName, $port := $own }}
    - { name: {{ $portName }}, port: {{ $port }}, targetPort: {{ $portName }}{{ if and (eq $portName "grpc") (not $tls.existingSecret) }}, appProtocol: kubernetes.io/h2c{{ end }} }
    {{- end }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ $name }}-{{ $component }}
  labels: {{- include "gridloom.labels" (list $ $component) | nindent 4 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{- include "gridloom.selector" (list $ $component) | nindent 6 }}
{{- end }}
