/** The REST API's reference, from its OpenAPI document. */
import type { ReactNode } from 'react';
import { useLive } from '../api.ts';
import { Card, Empty, Loaded } from '../parts/basics.tsx';

interface Schema {
  $ref?: string;
  type?: string | string[];
  description?: string;
  enum?: unknown[];
  items?: Schema;
  anyOf?: Schema[];
  required?: string[];
  properties?: Record<string, Schema>;
}

type Content = { content?: Record<string, { schema?: Schema }> } | undefined;

interface Operation {
  tags: string[];
  summary: string;
  description: string;
  parameters?: { name: string; in: string; required?: boolean; description?: string; schema?: Schema }[];
  requestBody?: Content;
  responses: Record<string, Content>;
}

function typeOf({ $ref, type = 'any', enum: choices, items, anyOf }: Schema): string {
  if ($ref) return $ref.replace(/.*\//, '');
  if (items) return `list of ${typeOf(items)}`;
  return (choices?.map(String) ?? anyOf?.map(typeOf) ?? [type].flat()).join(' | ');
}

function Fields({ schema }: { schema: Schema | undefined }): ReactNode {
  const { properties, required = [] } = schema?.items ?? schema ?? {};
  return (
    properties && (
      <ul className="tree">
        {Object.entries(properties).map(([name, field]) => (
          <li key={name}>
            <code>
              {name}
              {required.includes(name) ? '' : '?'}
            </code>{' '}
            <span className="faint">{typeOf(field)}</span> {field.description}
            <Fields schema={field} />
          </li>
        ))}
      </ul>
    )
  );
}

function Route({
  title,
  operation: { summary, description, parameters = [], requestBody, responses },
}: {
  title: string;
  operation: Operation;
}): ReactNode {
  const inQuery = parameters.filter((parameter) => parameter.in === 'query');
  const [status = '', response] = Object.entries(responses)[0] ?? [];
  const parts: Record<string, Schema | undefined> = {
    Query:
      inQuery.length === 0
        ? undefined
        : {
            properties: Object.fromEntries(
              inQuery.map((each) => [each.name, { description: each.description, ...each.schema }]),
            ),
            required: inQuery.filter(({ required }) => required).map(({ name }) => name),
          },
    Body: requestBody?.content?.['application/json']?.schema,
    [`Answer (${status})`]: response?.content?.['application/json']?.schema ?? { description: 'None.' },
  };
  return (
    <details>
      <summary>
        <code>{title}</code> <span className="faint">{summary}</span>
      </summary>
      <p>{description}</p>
      {Object.entries(parts).map(
        ([name, schema]) =>
          schema && (
            <div key={name}>
              <p>
                <strong>{name}</strong> {schema.description}
              </p>
              <Fields schema={schema} />
            </div>
          ),
      )}
    </details>
  );
}

export function ReferencePage(): ReactNode {
  return (
    <>
      <h1>REST API</h1>
      <Empty>
        Every call needs the header <code>Authorization: Bearer TOKEN</code>. Tools can read{' '}
        <a href="api/v1/openapi.json">the OpenAPI document</a>.
      </Empty>
      <Loaded query={useLive<{ paths: Record<string, Record<string, Operation>> }>('/openapi.json', false)}>
        {({ paths }) => {
          const routes = Object.entries(paths).flatMap(([url, methods]) =>
            Object.entries(methods).map(([method, operation]) => ({
              title: `${method.toUpperCase()} ${url}`,
              operation,
            })),
          );
          return [...new Set(routes.map(({ operation }) => operation.tags[0]))].map((tag) => (
            <Card key={tag} title={tag}>
              {routes
                .filter(({ operation }) => operation.tags[0] === tag)
                .map((route) => (
                  <Route key={route.title} {...route} />
                ))}
            </Card>
          ));
        }}
      </Loaded>
    </>
  );
}
