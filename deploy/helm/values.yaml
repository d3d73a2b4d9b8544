# Build the image from the Dockerfile, and push it where the cluster can pull it.
image:
  repository: gridloom
  tag: '' # the chart's appVersion if empty
  digest: '' # sha256:...
  pullPolicy: IfNotPresent
imagePullSecrets: []
# Turn it off on OpenShift, which gives each pod its user.
fixedUserIds: true

# Besides what is shown below, manager, broker, postgres, redis and each engine group take podLabels, podAnnotations,
# nodeSelector, tolerations, affinity, priorityClassName, runtimeClassName, serviceAccountName, podSecurityContext and
# securityContext. All but the stores also take volumes, volumeMounts and extraContainers.

logLevel: info
# Sessions are deleted this long after their end. Empty keeps them for ever.
retention: 30d
# How many ended sessions each owner keeps. 0 means all.
keepSessions: 0
# Calls a second for each user, at each manager and each broker.
rateLimit: 1000

auth:
  # A secret with `token` (an admin's), `engineToken`, and for the built-in stores `postgresPassword` and
  # `redisPassword`, all of letters and digits. Without it they are generated once, and kept even after an uninstall.
  # Supply it if the chart is rendered without a cluster, as Argo CD does: each rendering would make new ones.
  existingSecret: ''
  oidc:
    issuer: ''
    audience: ''
    userClaim: ''
    roleClaim: ''
    defaultRole: ''
    # Such as {quants: [risk]}. With any, users and engines reach only the pools of their groups.
    groupPools: {}
    groupClaim: ''

tls:
  # A secret with tls.crt, tls.key and ca.crt turns on TLS for gRPC and REST.
  existingSecret: ''
  # The name in that certificate, which engines check. If empty, it is the broker's Service, RELEASE-gridloom-broker.
  serverName: ''
  # A secret with tls.crt and tls.key for engines, from the same authority. It turns on mutual TLS for gRPC.
  clientSecret: ''

# A secret whose ca.crt is also trusted for Postgres, Redis, the OIDC provider and webhooks.
trustedCaSecret: ''

# With neither a URL nor a secret, one small Postgres is built in. It has no replica and no backup.
postgres:
  url: ''
  existingSecret: ''
  existingSecretKey: url
  image: postgres:18
  storage: 20Gi
  storageClass: ''
  resources:
    requests: { cpu: 500m, memory: 512Mi }

# The same for Redis, which needs no storage. If it is not enabled, the queues are in Postgres.
redis:
  enabled: true
  url: ''
  existingSecret: ''
  existingSecretKey: url
  image: redis:7
  resources:
    requests: { cpu: 100m, memory: 128Mi }

# Large inputs, results, libraries and data elements. With no URL and no claim they are in Postgres.
blobs:
  # An S3-compatible bucket, such as https://s3.eu-west-1.amazonaws.com/BUCKET/FOLDER.
  url: ''
  region: ''
  # A secret with `accessKey` and `secretKey`. Without it, the identity of the servers' service accounts is used.
  existingSecret: ''
  # Or a ReadWriteMany claim, which all managers and brokers mount. A `url` of file:///PATH says where, if that matters.
  existingClaim: ''

manager:
  replicas: 2
  serviceType: ClusterIP
  serviceAnnotations: {}
  # It marks each engine's pod with what its removal would cost, for which it gets a Role that may patch pods.
  removeIdleEnginesFirst: true
  resources:
    requests: { cpu: 100m, memory: 384Mi }
  env: []
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}

broker:
  replicas: 2
  serviceType: ClusterIP
  serviceAnnotations: {}
  # The HOST:PORT that the manager names to callers from outside. If empty, that of the gRPC ingress or route.
  publicAddress: ''
  resources:
    requests: { cpu: '1', memory: 768Mi }
  env: []
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}

# Each group is a Deployment, with these values under its own. Set `default: null` to do without that group.
engineGroups:
  default: {}

engineDefaults:
  replicas: 1
  slots: 2
  pool: default
  # Groups with a lower number are used first. 0 is no tier, which comes last.
  tier: 0
  properties: {}
  # A whole reference to an image built from Gridloom's. If empty, that one itself.
  image: ''
  # How long running tasks may go on when a pod is stopped. Those that it then stops run elsewhere. An idle pod goes at
  # once, so with the time of the longest task here, a rollout waits for all of them.
  graceSeconds: 60
  # The Deployment's, such as {rollingUpdate: {maxSurge: 10%, maxUnavailable: 0}}.
  strategy: {}
  # How much of its libraries and data an engine keeps on its node's disk. It asks for as much ephemeral storage.
  cacheSize: 10GiB
  # Whether /home/node is a copy of the image's that tasks can write to. Turn it off if the image keeps much there.
  writableHome: true
  # The limits, or else the requests, of memory, cpu and nvidia.com/gpu become the properties memoryMb, cores and gpus.
  resources:
    requests: { cpu: '2', memory: 1Gi }
  autoscaling:
    # none, keda or hpa
    kind: none
    minReplicas: 0 # an HPA keeps at least 1
    maxReplicas: 10
  maxUnavailable: 25%
  serviceAccountName: ''
  env: []
  volumes: []
  volumeMounts: []
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}

# Settings by pool, such as {default: {policy: serial}}. Each is put in place again whenever a manager starts.
pools: {}

ingress:
  rest: { enabled: false, host: '', className: '', tlsSecret: '', annotations: {} }
  # Its controller must speak gRPC to its backend, and take bodies of any size. ingress-nginx is told so by default.
  grpc: { enabled: false, host: '', className: '', tlsSecret: '', annotations: {} }

# The same as routes of the Gateway API. With tls.existingSecret, the Services need a BackendTLSPolicy of your own.
gateway:
  rest: { enabled: false, host: '', parentRefs: [] }
  grpc: { enabled: false, host: '', parentRefs: [] }

networkPolicy:
  enabled: true
  # Peers that may reach REST and gRPC besides the grid's own pods, and peers that may scrape. Empty means any.
  clients: []
  monitoring: []
  # If enabled, engines and their tasks reach only the grid, DNS, and what these egress rules allow.
  engineEgress: { enabled: false, rules: [] }

monitoring:
  podMonitor: false
  rules: false
  # A ConfigMap for Grafana's sidecar.
  dashboard: false
  labels: {}
  # Where KEDA finds Prometheus.
  prometheusUrl: ''

tracing:
  # An OTLP collector over HTTP, such as http://collector:4318.
  endpoint: ''
