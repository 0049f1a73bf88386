apiVersion: batch/v1
kind: Job
metadata:
  name: doseswitch-migrate
spec:
  backoffLimit: 4
  # So that it can be applied again for the next release.
  ttlSecondsAfterFinished: 600
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      # A Service named doseswitch would otherwise set DOSESWITCH_PORT, to tcp://...
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 64Mi}
        - name: authorities
          configMap: {name: doseswitch-authorities, optional: true}
      containers:
        - name: migrate
          image: doseswitch:0.1.0
          args: [migrate]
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
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {cpu: "1", memory: 1Gi}
