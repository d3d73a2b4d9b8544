// Writes the JSON Schema of session files. A test holds the published file to this.
import { writeFileSync } from 'node:fs';
import { sessionFileSchema } from '@gridloom/formats';

writeFileSync('schemas/session.json', JSON.stringify(sessionFileSchema()));
