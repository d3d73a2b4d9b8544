/** What the routes have in common: paging, and their entries in the OpenAPI document. */
import { applyDecorators, HttpCode, SetMetadata } from '@nestjs/common';
import { ApiOperation, ApiResponse } from '@nestjs/swagger';
import { z } from 'zod';
import { ACCESS, type Access } from '@gridloom/control';
import { strict } from '@gridloom/formats';
import { LIMITS } from '@gridloom/proto';

export const pageShape = {
  limit: z.coerce.number().int().min(1).max(LIMITS.pageItems).default(100),
  cursor: z.string().default(''),
};
export const pageQuery = strict(pageShape);
export type PageQuery = z.output<typeof pageQuery>;

export const flag = z
  .enum(['true', 'false'])
  .default('false')
  .transform((text) => text === 'true');

export interface Page<Item> {
  items: Item[];
  nextCursor: string | null;
}

export function page<Item>(items: Item[], nextCursor = ''): Page<Item> {
  return { items, nextCursor: nextCursor || null };
}

export function pageOf(item: z.ZodType): z.ZodType {
  return z.object({ items: z.array(item), nextCursor: z.string().nullable() });
}

const problem = z.object({ type: z.string(), title: z.string(), status: z.int(), detail: z.string() });

export const ACCESS_KEY = 'gridloom:access';

/** Says who may call a route, and documents it. With no response it answers 204. */
export function Documented(
  access: Access,
  summary: string,
  response?: z.ZodType,
  status = response ? 200 : 204,
): MethodDecorator {
  const problems = {
    'application/problem+json': { schema: z.toJSONSchema(problem, { target: 'openapi-3.0' }) as object },
  };
  // Swagger finds a route's parameters by this metadata, which only the TypeScript compiler would emit.
  const parameters: MethodDecorator = (target, key, { value }) => {
    const types = Array.from({ length: (value as () => unknown).length }, () => String);
    Reflect.defineMetadata('design:paramtypes', types, target, key);
  };
  return applyDecorators(
    parameters,
    HttpCode(status),
    SetMetadata(ACCESS_KEY, access),
    ApiOperation({ summary, description: `Roles: ${ACCESS[access].join(', ')}.` }),
    ApiResponse({ status, description: 'Done.', standardSchema: response }),
    ApiResponse({ status: 'default', description: 'Refused; `detail` names the cause.', content: problems }),
  );
}
