// A request as code to copy. The key is read from the environment, and never written in.

const KEY = "DOSESWITCH_API_KEY";

/** JSON's string, which is also Python's. A terminal would act on the characters that cannot be seen. */
function quoted(text) {
  const escaped = (found) =>
    found
      .split("")
      .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`)
      .join("");
  return JSON.stringify(text).replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, escaped);
}

function literal(value, constants = {}, indent = "") {
  if (typeof value === "string") return quoted(value);
  if (value === null || typeof value !== "object") return constants[value] ?? String(value);
  const isList = Array.isArray(value);
  const inner = `${indent}    `;
  const items = Object.entries(value).map(
    ([name, part]) => (isList ? "" : `${quoted(name)}: `) + literal(part, constants, inner),
  );
  const [open, close] = isList ? "[]" : "{}";
  const line = open + items.join(", ") + close;
  return line.length <= 80 ? line : `${open}\n${inner}${items.join(`,\n${inner}`)}\n${indent}${close}`;
}

// Nothing is expanded in a quoted here-document, and no line of this JSON can be the bare word that ends it.
export const asCurl = (
  request,
  service,
  collection,
) => `curl -sS '${new URL(`v1/${collection}`, service).href.replaceAll("'", "%27")}' \\
  -H "Authorization:\${${KEY}:+ Bearer $${KEY}}" \\
  -H 'Content-Type: application/json' -H 'Prefer: wait=300' --data-binary @- <<'END'
${literal(request)}
END
`;

const CALLS = { analyses: "analyze(None, request)", simulations: "simulate(request)" };

export const asPython = (request, service, collection) => `import doseswitch

request = ${literal(request, { true: "True", false: "False", null: "None" })}
# Any key is read from ${KEY}.
with doseswitch.Client(${quoted(service.href)}) as client:
    print(client.${CALLS[collection]})
`;
