{{- range $groupName, $group := include "gridloom.groups" . | fromJson }}
{{- $name := printf "%s-engine-%s" (include "gridloom.name" $) $groupName }}
{{- $selector := printf "%s\ngridloom/group: %q" (include "gridloom.selector" (list $ "engine")) $groupName }}
{{- $scaling := $group.autoscaling }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  labels: {{- include "gridloom.labels" (list $ "engine") | nindent 4 }}
spec:
  {{- if eq $scaling.kind "none" }}
  replicas: {{ int $group.replicas }}
  {{- end }}
  selector:
    matchLabels: {{- $selector | nindent 6 }}
  template:
    metadata:
      labels: {{- $selector | nindent 8 }}
      annotations: {{ toJson $group.podAnnotations }}
    spec:
      {{- include "gridloom.pod" (list $ 1000) | nindent 6 }}
      {{- include "gridloom.placement" $group | nindent 6 }}
      {{- with $group.serviceAccountName }}
      serviceAccountName: {{ . | quote }}
      {{- else }}
      automountServiceAccountToken: false
      {{- end }}
      # After its own grace period an engine still stops its tasks, reports them, and tears its hosts down.
      terminationGracePeriodSeconds: {{ add $group.graceSeconds 15 }}
      containers:
        - name: engine
          image: {{ $group.image | default (include "gridloom.image" $) | quote }}
          imagePullPolicy: {{ $.Values.image.pullPolicy }}
          args:
            - engine
            {{- range $key, $value := $group.properties }}
            - {{ printf "--property=%s=%s" $key (ternary (toString $value) (toJson $value) (kindIs "string" $value)) | replace "$" "$$" | quote }}
            {{- end }}
          env:
            - name: GRIDLOOM_ENGINE_NAME
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
            {{- include "gridloom.secretEnv" (list "GRIDLOOM_TOKEN" (include "gridloom.secret" $) "engineToken") | nindent 12 }}
            {{- include "gridloom.env" (dict
              "GRIDLOOM_JOIN" (printf "%s-manager:7701" (include "gridloom.name" $))
              "GRIDLOOM_JOIN_TIMEOUT" "10m"
              "GRIDLOOM_POOL" $group.pool
              "GRIDLOOM_SLOTS" (int $group.slots)
              "GRIDLOOM_GRACE" (printf "%ds" (int $group.graceSeconds))
              "GRIDLOOM_CACHE" "/tmp/gridloom"
              "GRIDLOOM_CACHE_SIZE" $group.cacheSize
              "GRIDLOOM_HTTP_PORT" 7710
              "GRIDLOOM_LOG_LEVEL" $.Values.logLevel) | nindent 12 }}
            {{- include "gridloom.clientTlsEnv" $ | nindent 12 }}
            {{- range $group.env }}
            - {{ toJson . }}
            {{- end }}
          ports:
            - { name: metrics, containerPort: 7710 }
          {{- include "gridloom.probes" $ | nindent 10 }}
          resources: {{ toJson $group.resources }}
          {{- include "gridloom.confined" $ | nindent 10 }}
          volumeMounts:
            {{- include "gridloom.volumeMounts" (list $ "client") | nindent 12 }}
            {{- range $group.volumeMounts }}
            - {{ toJson . }}
            {{- end }}
      volumes:
        {{- include "gridloom.volumes" (list $ "client") | nindent 8 }}
        {{- range $group.volumes }}
        - {{ toJson . }}
        {{- end }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ $name }}
  labels: {{- include "gridloom.labels" (list $ "engine") | nindent 4 }}
spec:
  maxUnavailable: {{ toJson $group.maxUnavailable }}
  selector:
    matchLabels: {{- $selector | nindent 6 }}
{{- if eq $scaling.kind "keda" }}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: {{ $name }}
  labels: {{- include "gridloom.labels" (list $ "engine") | nindent 4 }}
spec:
  scaleTargetRef: { name: {{ $name }} }
  minReplicaCount: {{ int $scaling.minReplicas }}
  maxReplicaCount: {{ int $scaling.maxReplicas }}
  pollingInterval: 10
  advanced:
    horizontalPodAutoscalerConfig: { name: {{ $name }} }
  triggers:
    - type: prometheus
      metadata:
        serverAddress: {{ required "KEDA needs monitoring.prometheusUrl" $.Values.monitoring.prometheusUrl | quote }}
        query: {{ printf "max(gridloom_slots_wanted{namespace=%q,release=%q,pool=%q,group=%q})" $.Release.Namespace $.Release.Name $group.pool $groupName | quote }}
        threshold: {{ int $group.slots | quote }}
        # During a failover there is no figure, which must not be taken for zero.
        ignoreNullValues: "false"
{{- else if eq $scaling.kind "hpa" }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: {{ $name }}
  labels: {{- include "gridloom.labels" (list $ "engine") | nindent 4 }}
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: {{ $name }} }
  minReplicas: {{ int $scaling.minReplicas }}
  maxReplicas: {{ int $scaling.maxReplicas }}
  metrics:
    - type: External
      external:
        metric:
          name: gridloom_slots_wanted
          selector:
            matchLabels: { release: {{ $.Release.Name | quote }}, pool: {{ $group.pool | quote }}, group: {{ $groupName | quote }} }
        target: { type: AverageValue, averageValue: {{ int $group.slots | quote }} }
{{- end }}
{{- end }}
