/** Bugs to put into a grid's database on purpose, which the checker must then find. */
const trigger = (table: string, body: string): string => `
  CREATE FUNCTION sabotage() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${body} RETURN NEW; END $$;
  CREATE TRIGGER sabotage BEFORE INSERT ON ${table} FOR EACH ROW EXECUTE FUNCTION sabotage();`;

export const SABOTAGE = new Map([
  ['lost-task', trigger('tasks', 'IF NEW.index = 777 THEN RETURN NULL; END IF;')],
  [
    'double-result',
    `ALTER TABLE results DROP CONSTRAINT results_pkey; CREATE INDEX ON results (session_key, index);
     ${trigger('results', 'IF NEW.index = 777 THEN NEW.index = 776; END IF;')}`,
  ],
  ['wrong-bytes', trigger('results', "IF NEW.kind = 'raw' THEN NEW.data = NEW.data || 'x'::bytea; END IF;")],
]);
