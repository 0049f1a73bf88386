// An OpenID provider on loopback that gives its client access tokens as JWTs. It prints the path of each request.
import Provider from "oidc-provider";

const { port, keys, audience, secret } = JSON.parse(process.env.PROVIDER);
const provider = new Provider(`http://127.0.0.1:${port}`, {
  jwks: { keys },
  clients: [
    { client_id: "dashboard", client_secret: secret, grant_types: ["client_credentials"], response_types: [] },
  ],
  extraTokenClaims: () => ({ doseswitch_project: "signed-in" }),
  ttl: { ClientCredentials: 600 },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    resourceIndicators: {
      defaultResource: () => audience,
      getResourceServerInfo: (_, resource) => ({
        audience: resource,
        scope: "results submit data",
        accessTokenFormat: "jwt",
      }),
    },
  },
});
provider.use((context, next) => {
  console.log(`asked for ${context.path}`);
  return next();
});
provider.listen(port, "127.0.0.1", () => console.log("listening"));
