apiVersion: apps/v1
kind: Deployment
metadata:
  name: doseswitch-worker
spec:
  replicas: 2
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: doseswitch
      app.kubernetes.io/component: worker
  template:
    metadata:
      labels: *labels
    spec:
      # To finish the step in hand. One that is cut off runs again.
      terminationGracePeriodSeconds: 60
      automountServiceAccountToken: false
      # A Service named doseswitch would otherwise set DOSESWITCH_PORT, to tcp://...
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 256Mi}
        - name: authorities
          configMap: {name: doseswitch-authorities, optional: true}
      containers:
        - name: worker
          image: doseswitch:0.1.0
          args: [worker, --health-port, "8000"]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: authorities, mountPath: /etc/doseswitch/authorities, readOnly: true}
          envFrom:
            - configMapRef: {name: doseswitch}
            - secretRef: {name: doseswitch-database}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 10
            timeoutSeconds: 10
          resources:
            # A worker uses one core. For more, add replicas.
            requests: {cpu: "1", memory: 1Gi}
            limits: {cpu: "1", memory: 4Gi}
