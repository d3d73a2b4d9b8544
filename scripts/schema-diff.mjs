// Prints the SQL that would take the database at DATABASE_URL to prisma/schema.prisma: the draft of a new migration.
// It uses the WebAssembly build of Prisma's schema engine, which needs no download.
import { readFileSync } from 'node:fs';
import { PrismaPg } from '@prisma/adapter-pg';
import { bindMigrationAwareSqlAdapterFactory } from '@prisma/driver-adapter-utils';

import pg from 'pg';

const PATH = 'prisma/schema.prisma';

async function loadSchemaEngine() {
  const url = import.meta.resolve('@prisma/schema-engine-wasm/schema_engine_bg');
  /** @type {unknown} */
  const loaded = await import(url);
  const glue = /** @type {typeof import('@prisma/schema-engine-wasm') & { __wbg_set_wasm(exports: object): void }} */ (
    loaded
  );
  /** @type {unknown} */
  const runtime = Reflect.get(globalThis, 'WebAssembly');
  const { instantiate } =
    /** @type {{ instantiate: (code: Buffer, imports: object) => Promise<{ instance: { exports: { __wbindgen_start(): void } } }> }} */ (
      runtime
    );
  const { instance } = await instantiate(readFileSync(new URL('schema_engine_bg.wasm', url)), {
    './schema_engine_bg.js': glue,
  });
  glue.__wbg_set_wasm(instance.exports);
  instance.exports.__wbindgen_start();
  return glue.SchemaEngine;
}

// The engine reads catalog columns of the type "char", which Prisma's adapter does not know. They are text to it.
const [CHAR, TEXT] = [18, 25];
const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL });
pool.on('connect', (client) => {
  /** @param {{ fields: pg.FieldDef[] }} description */
  const retype = ({ fields }) => {
    for (const field of fields) if (field.dataTypeID === CHAR) field.dataTypeID = TEXT;
  };
  /** @type {pg.Client} */ (client).connection.prependListener('rowDescription', retype);
});

const content = readFileSync(PATH, 'utf8');
const adapter = bindMigrationAwareSqlAdapterFactory(new PrismaPg(pool));
const engine = await (await loadSchemaEngine()).new({ datamodels: [[PATH, content]] }, () => undefined, adapter);
const files = [{ path: PATH, content }];
const { stdout } = await engine.diff({
  from: { tag: 'schemaDatasource', files, configDir: 'prisma' },
  to: { tag: 'schemaDatamodel', files },
  script: true,
  exitCode: false,
  filters: { externalTables: [], externalEnums: [] },
});
process.stdout.write(stdout ?? '', () => process.exit());
