apiVersion: apps/v1
kind: Deployment
metadata:
  name: doseswitch-api
spec:
  replicas: 2
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: doseswitch
      app.kubernetes.io/component: api
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      # A Service named doseswitch would otherwise set DOSESWITCH_PORT, to tcp://...
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 4Gi}
        - name: authorities
          configMap: {name: doseswitch-authorities, optional: true}
      containers:
        - name: api
          image: doseswitch:0.1.0
          args: [api]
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
            # DOSESWITCH_PROJECTS, and the object stores' credentials. Workers need neither.
            - secretRef: {name: doseswitch-projects, optional: true}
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
            # A read-only database still serves results, so it must not take every pod out.
            httpGet: {path: "/readyz?need=reads", port: http}
            periodSeconds: 10
            timeoutSeconds: 10
          lifecycle:
            # Until the Service has stopped sending requests here.
            preStop:
              exec: {command: [sleep, "5"]}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            # The two readers of settings.yaml at their limit, and 2Gi for the API itself.
            limits: {cpu: "2", memory: 10Gi}
---
# Plain HTTP: put an Ingress or a Gateway that ends TLS before it.
apiVersion: v1
kind: Service
metadata:
  name: doseswitch
spec:
  selector:
    app.kubernetes.io/name: doseswitch
    app.kubernetes.io/component: api
  ports:
    - {name: http, port: 80, targetPort: http}
