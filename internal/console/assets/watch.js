// Keeps asking the gateway what is going on, and knows when the page can no longer show an emergency.

import { call, Refusal, state } from './api.js';

const lookEvery = 450, patience = 4000, lostAfter = 3000;

/** @typedef {'login' | 'contact' | 'standby'} Blindness */

// Intervals are measured with performance.now(), which a change of the computer's clock does not move.
let heard = performance.now(), asked = -Infinity;
/** @type {AbortController | undefined} */
let asking;
/** @type {Blindness} Why the latest look showed nothing, if it did. */
let trouble = 'contact';

export const loggedOut = (/** @type {unknown} */ error) => error instanceof Refusal && error.status === 401;

/** Says why an emergency would not be shown now, or nothing if it would. */
export function blindness() {
  return trouble === 'login' || performance.now() - heard > lostAfter ? trouble : undefined;
}

/** When an active box last answered, by this computer's clock. */
export const lastHeard = () => Date.now() - (performance.now() - heard);

/** Begins afresh after a login. */
export function resume() {
  heard = performance.now();
  trouble = 'contact';
}

/** @param {AbortSignal} signal */
async function look(signal) {
  try {
    if (Object.keys(state.kinds).length === 0) state.kinds = await call('GET /v1/alarms/kinds', {}, undefined, signal);
    state.view = await call('GET /v1/overview', {}, undefined, signal);
    // A member that reaches no active box answers for itself, and knows nothing of calls.
    if (state.view.role === 'active') resume();
    else trouble = 'standby';
  } catch (error) {
    trouble = loggedOut(error) ? 'login' : 'contact';
  }
}

/** @param {() => void} tick */
function keepTime(tick) {
  setInterval(tick, 250);
  // The page's policy lets a script's address come only from this rule, which knows one.
  const rule = Reflect.get(window, 'trustedTypes')?.createPolicy('ticker', { createScriptURL: () => '/console/ticker.js' });
  new Worker(rule?.createScriptURL('') ?? '/console/ticker.js').onmessage = tick;
  // A browser does not put a tab to sleep while that holds a lock.
  void navigator.locks?.request('watching', { mode: 'shared' }, () => new Promise(() => {}));
}

/**
 * Watches for as long as the page is open. draw is called by the clock too, so a request that hangs cannot stop it.
 * @param {() => void} draw
 */
export function watch(draw) {
  let drawn = 0;
  const redraw = () => {
    drawn = performance.now();
    draw();
  };
  const tick = () => {
    const waited = performance.now() - asked;
    if (asking && waited > patience) asking.abort();
    if (!asking && waited > lookEvery && trouble !== 'login') {
      asked = performance.now();
      asking = new AbortController();
      void look(asking.signal).then(() => {
        asking = undefined;
        redraw();
      });
    }
    if (performance.now() - drawn > lookEvery) redraw();
  };
  resume();
  tick();
  keepTime(tick);
}
