/** Blobs in S3, with the credentials that AWS's own tools would find. No process here may ask a metadata address. */
import { randomBytes } from 'node:crypto';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { freePort, Running, TestGrid, until } from '@gridloom/harness';
import { Database, openOutsideStore } from '@gridloom/store';
import { startReceiver } from '../servers/receiver.ts';
import { fileWith } from '../support.ts';
import { closeAll, gridOn, openActing } from './support.ts';

let moto;
beforeAll(async () => {
  const port = await freePort();
  new Running('moto_server', ['-H', '127.0.0.1', '-p', port]);
  moto = `http://127.0.0.1:${port}`;
  await until(
    async () => (await fetch(`${moto}/blobs`, { method: 'PUT', headers: { 'x-amz-acl': 'public-read' } })).ok,
  );
});
afterAll(closeAll);

const objectsIn = async (folder) =>
  (await (await fetch(`${moto}/blobs?prefix=${folder}/`)).text()).split('<Key>').length - 1;

test.each([
  ['variables', () => ({ AWS_ACCESS_KEY_ID: 'id', AWS_SECRET_ACCESS_KEY: 'secret', AWS_SESSION_TOKEN: 'session' })],
  [
    'profile',
    () => ({
      AWS_SHARED_CREDENTIALS_FILE: fileWith('keys', '[default]\naws_access_key_id=id\naws_secret_access_key=s\n'),
    }),
  ],
  [
    'web-identity',
    () => ({
      AWS_WEB_IDENTITY_TOKEN_FILE: fileWith('token', 'of-the-pod'),
      AWS_ROLE_ARN: 'arn:aws:iam::123456789012:role/grid',
      AWS_ENDPOINT_URL_STS: moto,
    }),
  ],
])('with credentials from %s, blobs are stored, read and swept', async (name, credentials) => {
  const { grid, client } = await gridOn({
    GRIDLOOM_BLOB_URL: `${moto}/blobs/${name}`,
    GRIDLOOM_RETENTION: '1s',
    ...credentials(),
  });
  const [session, value] = [await openActing(client), randomBytes(3_000_000)];
  expect(value.equals((await session.map([value]))[0])).toBe(true);
  expect(await objectsIn(name)).toBeGreaterThan(2);
  await session.close();
  const db = new Database(grid.databaseUrl);
  await db.sql.query(`UPDATE blob_uploads SET at = now() - interval '2 hours'`).finally(() => db.close());
  await until(async () => (await objectsIn(name)) === 0);
  await grid.stop();
});

test('with none, the grid does not start', async () => {
  await expect(TestGrid.start({ env: { GRIDLOOM_BLOB_URL: `${moto}/blobs` } })).rejects.toThrow('has no credentials');
});

test('a timeout is tried again, and what is gone already counts as deleted', async () => {
  const refusal = (status, code) => ({ status, body: `<Code>${code}</Code>` });
  const answers = [refusal(400, 'RequestTimeout'), {}, refusal(404, 'NoSuchKey'), refusal(404, 'NoSuchBucket')];
  const { url, requests } = await startReceiver(() => answers.shift());
  const keys = { accessKeyId: 'id', secretAccessKey: 'secret', sessionToken: 'session' };
  const bucket = await openOutsideStore({ url: `${url}/blobs`, region: 'us-east-1', keys });
  await bucket.putAll([{ upload: 'u', data: Buffer.from('bytes') }]);
  expect(requests).toMatchObject(Array(2).fill({ body: 'bytes', headers: { 'x-amz-security-token': 'session' } }));
  await bucket.remove({ upload: 'u', number: 0 });
  await expect(bucket.remove({ upload: 'u', number: 0 })).rejects.toThrow('NoSuchBucket');
});
