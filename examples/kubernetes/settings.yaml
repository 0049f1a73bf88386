# For every pod. Make the secrets apart, as docs/kubernetes.md says.
apiVersion: v1
kind: ConfigMap
metadata:
  name: doseswitch
data:
  # The only folder that can be written to.
  HOME: /tmp
  # Their product is below the API's memory limit, so that files that swell are refused and no pod is killed.
  DOSESWITCH_MAX_READERS: "2"
  DOSESWITCH_MAX_READER_BYTES: "4294967296"
  # DOSESWITCH_EXTRA_CA_FILE: /etc/doseswitch/authorities/company.pem
  # DOSESWITCH_OIDC_ISSUER: https://login.example.com
  # DOSESWITCH_OIDC_AUDIENCE: doseswitch
  # OTEL_EXPORTER_OTLP_ENDPOINT: http://collector:4318
