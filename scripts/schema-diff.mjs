// Prints the SQL that would take the database at DATABASE_URL to prisma/schema.prisma: the draft of a new migration.
// It uses the WebAssembly build of Prisma's schema engine, which needs no download.
import { readFileSync } from 'node:fs';
import { PrismaPg } from '@prisma/adapter-pg';
import { bindMigrationAwareSqlAdapterFactory, ColumnTypeEnum } from '@prisma/driver-adapter-utils';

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

/** The engine reads catalog columns of the type "char", which Prisma's adapter for `pg` does not know. */
class CatalogAdapter extends PrismaPg {
  /** @override */
  async connect() {
    const [CHAR, TEXT] = [18, 25];
    const adapter = await super.connect();
    /** @type {Set<string>} */
    const characters = new Set();
    adapter.underlyingDriver().on('connect', (client) => {
      /** @param {{ fields: import('pg').FieldDef[] }} description */
      const retype = ({ fields }) => {
        for (const field of fields.filter(({ dataTypeID }) => dataTypeID === CHAR)) {
          characters.add(field.name);
          field.dataTypeID = TEXT;
        }
      };
      /** @type {import('pg').Client} */ (client).connection.prependListener('rowDescription', retype);
    });
    const queryRaw = adapter.queryRaw.bind(adapter);
    adapter.queryRaw = async (query) => {
      const result = await queryRaw(query);
      result.columnNames.forEach((name, at) => {
        if (characters.has(name)) result.columnTypes[at] = ColumnTypeEnum.Character;
      });
      return result;
    };
    return adapter;
  }
}

const content = readFileSync(PATH, 'utf8');
const adapter = bindMigrationAwareSqlAdapterFactory(new CatalogAdapter({ connectionString: process.env.DATABASE_URL }));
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
