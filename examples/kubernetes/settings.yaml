# For every pod. Make the secrets apart, as docs/running.md says.
apiVersion: v1
kind: ConfigMap
metadata:
  name: doseswitch
data:
  # The only folder that can be written to.
  HOME: /tmp
  # Below the API's memory limit, so that a file that swells is refused and no pod is killed.
  DOSESWITCH_MAX_READER_BYTES: "4294967296"
  # DOSESWITCH_OIDC_ISSUER: https://login.example.com
  # DOSESWITCH_OIDC_AUDIENCE: doseswitch
  # OTEL_EXPORTER_OTLP_ENDPOINT: http://collector:4318
