import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { scratch } from '@gridloom/harness';

const openssl = (args, input) => execFileSync('openssl', args.map(String), { input, stdio: 'pipe' });

/** A new authority, and the paths of a certificate that it has signed for each side. */
export function makeCertificates(serverNames = 'IP:127.0.0.1', days = 2) {
  const folder = scratch();
  const pathsOf = (name) => ({ cert: join(folder, `${name}.crt`), key: join(folder, `${name}.key`) });
  const newKey = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-noenc'];
  const request = (name, ...flags) =>
    openssl(['req', ...newKey, '-subj', `/CN=${name}`, '-keyout', pathsOf(name).key, ...flags]);
  const authority = pathsOf('authority');
  request('authority', '-x509', '-days', 2, '-out', authority.cert);
  const signed = (name, ...flags) => {
    const signing = ['-CA', authority.cert, '-CAkey', authority.key, '-days', days, '-copy_extensions', 'copy'];
    openssl(
      ['x509', '-req', ...signing, '-out', pathsOf(name).cert],
      request(name, '-addext', 'basicConstraints=CA:FALSE', ...flags),
    );
    return pathsOf(name);
  };
  return {
    ca: authority.cert,
    server: signed('server', '-addext', `subjectAltName=${serverNames}`),
    client: signed('client'),
  };
}
