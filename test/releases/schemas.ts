const LOWER_BOUNDS = ['minimum', 'exclusiveMinimum', 'minLength', 'minItems', 'minProperties'];
const UPPER_BOUNDS = ['maximum', 'exclusiveMaximum', 'maxLength', 'maxItems', 'maxProperties'];

const resolve = (schema, root) =>
  schema.$ref
    ? schema.$ref
        .split('/')
        .slice(1)
        .reduce((inner, key) => inner[key], root)
    : schema;
const alternativesOf = ({ anyOf, oneOf }) => anyOf ?? oneOf;
const choicesOf = (schema) => ('const' in schema ? [schema.const] : schema.enum);

/** The keywords of one level that have become stricter. A pattern counts if it differs at all. */
function stricter(old, now) {
  const types = [now.type].flat().flatMap((type) => (type === 'number' ? [type, 'integer'] : [type]));
  const tests = {
    type: now.type && ![old.type].flat().every((type) => types.includes(type)),
    enum: choicesOf(now) && !choicesOf(old)?.every((choice) => choicesOf(now).includes(choice)),
    required: now.required?.some((name) => !old.required?.includes(name)),
    pattern: now.pattern && now.pattern !== old.pattern,
    additionalProperties: now.additionalProperties === false && old.additionalProperties !== false,
  };
  return [
    ...Object.keys(tests).filter((keyword) => tests[keyword]),
    ...LOWER_BOUNDS.filter((keyword) => now[keyword] > (old[keyword] ?? -Infinity)),
    ...UPPER_BOUNDS.filter((keyword) => now[keyword] < (old[keyword] ?? Infinity)),
  ];
}

/** The places in which a JSON Schema refuses, or no longer knows, what an older one took. */
export function narrowings(oldRoot, newRoot) {
  function compare(oldSchema, newSchema, path, above) {
    const [old, now] = [resolve(oldSchema, oldRoot), resolve(newSchema, newRoot)];
    if (above.some((pair) => pair.old === old && pair.now === now)) return [];
    const inner = (a, b, name) => compare(a, b, name ? `${path}/${name}` : path, [...above, { old, now }]);
    if (alternativesOf(old)) return alternativesOf(old).flatMap((one) => inner(one, now));
    if (alternativesOf(now)) {
      const outcomes = alternativesOf(now).map((one) => inner(old, one));
      return outcomes.sort((a, b) => a.length - b.length)[0];
    }
    return [
      ...stricter(old, now).map((keyword) => `${path}: ${keyword} is stricter`),
      ...Object.entries(old.properties ?? {}).flatMap(([name, field]) =>
        now.properties?.[name] ? inner(field, now.properties[name], name) : [`${path}/${name} is gone`],
      ),
      ...['items', 'additionalProperties', 'propertyNames'].flatMap((keyword) =>
        typeof now[keyword] === 'object' && old[keyword] !== false ? inner(old[keyword] ?? {}, now[keyword], '*') : [],
      ),
    ];
  }
  return compare(oldRoot, newRoot, '', []);
}
