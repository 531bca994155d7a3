// Talks to the gateway, and holds what every page needs of it.

export const state = {
  /** @type {Api.Session | undefined} */
  session: undefined,
  /** @type {Api.View | undefined} */
  view: undefined,
  /** @type {Record<string, Api.AlarmKind>} */
  kinds: {},
};

export const mayAct = () => state.session?.role === 'operator';

export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/**
 * @param {string} method
 * @param {string} path
 * @param {object} [body]
 * @param {AbortSignal} signal
 */
export async function ask(method, path, body, signal = AbortSignal.timeout(60000)) {
  const answer = await fetch(path, { method, body: body && JSON.stringify(body), signal });
  if (answer.ok) return answer;
  /** @type {Api.Problem} */
  const problem = await answer.json().catch(() => ({ error: answer.statusText }));
  throw new Refusal(answer.status, problem.error);
}

/**
 * Calls one operation of the API's description. Each {name} in it is taken from the values, and the rest are its query.
 * @template {keyof Api.Answers} O
 * @param {O} operation
 * @param {Record<string, string | number>} values
 * @param {object} [body]
 * @param {AbortSignal} [signal]
 * @returns {Promise<Api.Answers[O]>}
 */
export async function call(operation, values = {}, body = undefined, signal = undefined) {
  const [method, pattern] = operation.split(' ');
  const path = pattern.replace(/\{(\w+)\}/g, (_, name) => encodeURIComponent(values[name]));
  return (await ask(method, path + query(values, pattern), body, signal)).json();
}

/**
 * @param {Record<string, string | number>} values
 * @param {string} pattern
 */
export function query(values, pattern = '') {
  const given = Object.entries(values).filter(([name, value]) => value !== '' && !pattern.includes(`{${name}}`));
  return given.length ? '?' + new URLSearchParams(given.map(([name, value]) => [name, String(value)])) : '';
}
