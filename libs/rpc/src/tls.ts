import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import { codeOf, invalid, messageOf } from '@gridloom/errors';

/** Paths of PEM files. */
export interface TlsFiles {
  /** The authority that signed the other end's certificate. */
  ca?: string;
  /** This end's own certificate and key. */
  cert?: string;
  key?: string;
  /** The name that the server's certificate must have, if not the one that is dialled. */
  serverName?: string;
}

export interface Tls {
  files: TlsFiles;
  ca?: Buffer;
  cert?: Buffer;
  key?: Buffer;
  serverName?: string;
}

function readPem(path: string | undefined): Buffer | undefined {
  if (path === undefined) return undefined;
  let pem: Buffer;
  try {
    pem = readFileSync(path);
  } catch (error) {
    // Someone may have given the key itself in place of its path.
    throw invalid(
      `${path.includes('BEGIN') ? 'a TLS setting' : path}: it cannot be read as a file (${String(codeOf(error))})`,
    );
  }
  if (!pem.includes('-----BEGIN ')) throw invalid(`${path}: it is not a PEM file`);
  return pem;
}

export function readTls(files: TlsFiles): Tls {
  const { ca, cert, key, serverName } = files;
  if ((cert === undefined) !== (key === undefined)) throw invalid('TLS needs both a certificate and its key');
  const tls = { files, ca: readPem(ca), cert: readPem(cert), key: readPem(key), serverName };
  try {
    createSecureContext(tls);
  } catch (error) {
    throw invalid(`the TLS certificate or key cannot be used: ${messageOf(error)}`);
  }
  return tls;
}

/** As its files are now. While they are being replaced they may not match, and it stays as it was. */
export function renewed(tls: Tls, onFailure?: (cause: string) => void): Tls {
  try {
    const now = readTls(tls.files);
    return (['ca', 'cert', 'key'] as const).every((part) => String(now[part]) === String(tls[part])) ? tls : now;
  } catch (error) {
    onFailure?.(messageOf(error));
    return tls;
  }
}

/** Of its own certificate, in ms since 1970. */
export function expiryOf({ cert }: Tls): number | undefined {
  return cert && Date.parse(new X509Certificate(cert).validTo);
}

/** Fills in from `GRIDLOOM_TLS*`. Undefined means plain text. */
export function clientTls(given: boolean | TlsFiles | undefined): Tls | undefined {
  if (given === false) return undefined;
  const own = given === true ? undefined : given;
  const variable = (name: string): string | undefined => process.env[`GRIDLOOM_TLS${name}`] || undefined;
  const files = {
    ca: own?.ca ?? variable('_CA'),
    cert: own?.cert ?? variable('_CERT'),
    key: own?.key ?? variable('_KEY'),
    serverName: own?.serverName ?? variable('_SERVER_NAME'),
  };
  const flag = variable('');
  if (flag !== undefined && flag !== 'true' && flag !== 'false') throw invalid('GRIDLOOM_TLS must be true or false');
  const wanted = given !== undefined || flag === 'true' || Object.values(files).some((path) => path !== undefined);
  return wanted ? readTls(files) : undefined;
}
