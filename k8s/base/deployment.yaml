apiVersion: apps/v1
kind: Deployment
metadata:
  name: behest-worker
  labels:
    app.kubernetes.io/name: behest-worker
spec:
  # There is no `replicas`: with autoscaling, each apply would set the number back.
  selector:
    matchLabels:
      app.kubernetes.io/name: behest-worker
  minReadySeconds: 5
  strategy:
    type: RollingUpdate
    rollingUpdate:
      maxSurge: 25%
      maxUnavailable: 0
  template:
    metadata:
      labels:
        app.kubernetes.io/name: behest-worker
    spec:
      # The sum of preStop (5 s), BEHEST_STOP_DELAY_MS (5 s), BEHEST_STOP_TIMEOUT_MS (25 s) and 15 s to disconnect.
      terminationGracePeriodSeconds: 50
      # Services would otherwise add variables, such as BEHEST_PORT=tcp://… for one named behest.
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: behest-worker
      containers:
        - name: worker
          image: behest-worker
          envFrom:
            - configMapRef:
                name: behest-worker
          # You create this Secret: see docs/guides/deploying.md.
          env:
            - name: REDIS_URL
              valueFrom:
                secretKeyRef: { name: behest-worker, key: REDIS_URL }
            - name: DATABASE_URL
              valueFrom:
                secretKeyRef: { name: behest-worker, key: DATABASE_URL, optional: true }
            - name: SCHEMA_REGISTRY_URL
              valueFrom:
                secretKeyRef: { name: behest-worker, key: SCHEMA_REGISTRY_URL, optional: true }
            - name: BEHEST_FOLLOW_UP_SECRET
              valueFrom:
                secretKeyRef: { name: behest-worker, key: BEHEST_FOLLOW_UP_SECRET, optional: true }
          ports:
            - name: http
              containerPort: 8080
          # Five minutes, since a start may apply migrations.
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # A stopped partition or subscription fails plain /readyz, but leaves commands and queries to serve.
          readinessProbe:
            httpGet: { path: "/readyz?for=requests", port: http }
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 3
          # Kubernetes removes a pod from its Service while it stops the pod, and not before.
          lifecycle:
            preStop:
              exec: { command: [sleep, "5"] }
          # No limit on CPU: a throttled worker is late with its heartbeats.
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            # Compiled TypeScript is cached there.
            - name: tmp
              mountPath: /tmp
      volumes:
        - name: tmp
          emptyDir: { sizeLimit: 128Mi }
