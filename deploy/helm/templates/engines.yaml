{{- range $groupName, $group := include "gridloom.groups" . | fromJson }}
{{- $name := printf "%s-engine-%s" (include "gridloom.name" $) $groupName }}
{{- $selector := printf "%s\ngridloom/group: %q" (include "gridloom.selector" (list $ "engine")) $groupName }}
{{- $scaling := $group.autoscaling }}
{{- $least := max $scaling.minReplicas (ternary 1 0 (eq $scaling.kind "hpa")) }}
{{- $image := $group.image | default (include "gridloom.image" $) }}
{{- $copiesHome := $group.writableHome }}
{{- range $group.volumeMounts }}
{{- if has (clean .mountPath) (list "/home" "/home/node") }}{{ $copiesHome = false }}{{ end }}
{{- end }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  labels: {{- include "gridloom.labels" (list $ "engine") | nindent 4 }}
spec:
  {{- if eq $scaling.kind "none" }}
  replicas: {{ int $group.replicas }}
  {{- else }}
  {{- /* A count that is dropped from the manifest goes back to 1, and an HPA does not act on 0. */}}
  {{- with lookup "apps/v1" "Deployment" $.Release.Namespace $name }}
  replicas: {{ max .spec.replicas $least }}
  {{- end }}
  {{- end }}
  {{- with $group.strategy }}
  strategy: {{ toJson . }}
  {{- end }}
  selector:
    matchLabels: {{- $selector | nindent 6 }}
  template:
    metadata:
      labels: {{ include "gridloom.podLabels" (list $selector $group) }}
      annotations: {{ toJson $group.podAnnotations }}
    spec:
      {{- include "gridloom.pod" (list $ 1000 $group) | nindent 6 }}
      # After its grace an engine stops its tasks, gives stop commands as long again, and reports.
      terminationGracePeriodSeconds: {{ add $group.graceSeconds (max $group.graceSeconds 5) 15 }}
      {{- if $copiesHome }}
      # Many programs write to their home. An empty one would hide what the image has installed there.
      initContainers:
        - name: home
          image: {{ $image | quote }}
          imagePullPolicy: {{ $.Values.image.pullPolicy }}
          command:
            - sh
            - -c
            - >-
              [ ! -d /home/node ] ||
              find /home/node -mindepth 1 -maxdepth 1 -printf '%P\0' |
              tar -c -C /home/node --null -T - --ignore-failed-read | tar -x -C /mnt
          resources: {{ toJson $group.resources }}
          {{- include "gridloom.confined" $group | nindent 10 }}
          volumeMounts:
            - { name: gridloom-home, mountPath: /mnt }
      {{- end }}
      containers:
        - name: engine
          image: {{ $image | quote }}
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
              "GRIDLOOM_HOST" "::"
              "HOME" (and $copiesHome (eq (toString $.Values.fixedUserIds) "false") "/home/node")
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
          {{- include "gridloom.confined" $group | nindent 10 }}
          volumeMounts:
            {{- include "gridloom.volumeMounts" (list $ "client") | nindent 12 }}
            {{- if $copiesHome }}
            - { name: gridloom-home, mountPath: /home/node }
            {{- end }}
            {{- range $group.volumeMounts }}
            - {{ toJson . }}
            {{- end }}
        {{- include "gridloom.items" $group.extraContainers | nindent 8 }}
      volumes:
        {{- include "gridloom.volumes" (list $ "client") | nindent 8 }}
        {{- if $copiesHome }}
        - { name: gridloom-home, emptyDir: {} }
        {{- end }}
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
  # In a move from `hpa`, Helm makes this before it removes that.
  annotations: { validations.keda.sh/hpa-ownership: "false" }
  labels: {{- include "gridloom.labels" (list $ "engine") | nindent 4 }}
spec:
  scaleTargetRef: { name: {{ $name }} }
  minReplicaCount: {{ int $scaling.minReplicas }}
  maxReplicaCount: {{ int $scaling.maxReplicas }}
  pollingInterval: 10
  advanced:
    # In a move to `hpa`, Helm makes its own while this one is still there.
    horizontalPodAutoscalerConfig: { name: {{ include "gridloom.name" $ }}-keda-{{ $groupName }} }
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
  minReplicas: {{ $least }}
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
