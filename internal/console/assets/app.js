// The frame around the pages: logging in, the tabs, and what must be seen on every one.

import { alarmsPage, banner, isEmergency } from './alarms.js';
import { call, Refusal, state } from './api.js';
import { callsPage } from './calls.js';
import { groupsPage, usersPage } from './directory.js';
import { h, show } from './dom.js';
import { linksPage, terminalsPage } from './live.js';
import { positionsPage } from './map.js';
import { button, field, now, reason, valuesOf } from './parts.js';
import { recordsPage } from './records.js';
import { sound, soundButton } from './sound.js';
import { clock, language, t, word } from './text.js';
import { wallPage } from './wall.js';

/** @type {[string, import('./text.js').Phrase, () => import('./parts.js').Page][]} */
const tabs = [
  ['overview', 'Overview', wallPage], ['calls', 'Calls', callsPage], ['terminals', 'Terminals', terminalsPage], ['positions', 'Positions', positionsPage],
  ['links', 'Command links', linksPage], ['alarms', 'Alarms', alarmsPage], ['records', 'Records', recordsPage], ['users', 'Users', usersPage], ['groups', 'Groups', groupsPage],
];
const lookEvery = 500, lostAfter = 3000;

const currentTab = () => tabs.find(([id]) => location.hash === '#' + id) ?? tabs[0];
const pause = (/** @type {number} */ milliseconds) => new Promise((go) => setTimeout(go, milliseconds));
const loggedOut = (/** @type {unknown} */ error) => error instanceof Refusal && error.status === 401;
const brand = () => h('h1', {}, h('img', { src: '/console/icon.svg', alt: '' }), 'Trunkgate');

function languageButton() {
  return h('button', { id: 'language', type: 'button', onclick: () => {
    localStorage.setItem('language', language === 'zh' ? 'en' : 'zh');
    location.reload();
  } }, language === 'zh' ? 'English' : '中文');
}

/** @returns {Promise<Api.Session>} */
function logIn() {
  const problem = h('p', { class: 'problem', role: 'alert' });
  const form = h('form', { class: 'login' }, brand(), h('p', {}, t('Interworking gateway')),
    field('Account', 'name', { required: true, autofocus: true, autocomplete: 'username' }), field('Password', 'password', { required: true, type: 'password', autocomplete: 'current-password' }),
    problem, h('footer', {}, languageButton(), h('button', { class: 'primary' }, t('Log in'))), h('small', {}, t('Accounts are made on the box:'), ' ', h('code', {}, 'trunkgate account add')));
  document.body.replaceChildren(form);
  return new Promise((done) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      call('POST /v1/session', {}, valuesOf(form)).then(done, (error) => {
        const throttled = error instanceof Refusal && error.status === 429;
        problem.textContent = loggedOut(error) ? t('The name or the password is wrong.') : throttled ? t('Too many wrong passwords. Wait a minute.') : reason(error);
      });
    };
  });
}

/**
 * @param {Element} bar
 * @param {Element} banners
 * @param {number} heard when the gateway last answered
 */
function drawFrame(bar, banners, heard) {
  const alarms = state.view?.alarms ?? [], unseen = alarms.filter((a) => !a.acknowledged_by), lost = Date.now() - heard > lostAfter, urgent = unseen.some(isEmergency);
  show(bar, brand(),
    h('nav', {}, tabs.map(([id, title]) => h('a', { href: '#' + id, 'aria-current': id === currentTab()[0] ? 'page' : undefined }, t(title),
      id === 'alarms' && unseen.length > 0 && h('span', { class: `badge ${unseen[0].severity}` }, unseen.length)))),
    h('time', {}, clock(now())), soundButton(), languageButton(), h('span', { id: 'who' }, `${state.session?.name} · ${word(state.session?.role ?? '')}`),
    button('Log out', () => call('DELETE /v1/session').then(() => location.reload())));
  show(banners, lost && h('div', { class: 'siren lost', role: 'alert' }, h('b', {}, `${t('No contact with the gateway since')} ${clock(heard)}`)), banner(alarms.filter(isEmergency)));
  document.body.className = `${lost ? 'lost' : ''} ${urgent ? 'urgent' : ''}`;
  document.title = `${urgent ? `🔴 ${t('Emergency')} · ` : unseen.length ? `(${unseen.length}) ` : ''}Trunkgate`;
  if (urgent) sound('emergency');
  else if (lost || unseen.some((a) => a.severity === 'critical' || a.severity === 'major')) sound('alarm');
}

/** @param {Element} main */
async function runPages(main) {
  /** @type {import('./parts.js').Page} */
  let page;
  let due = 0;
  const problem = h('p', { class: 'problem' });
  const open = () => {
    [page, due] = [currentTab()[2](), 0];
    main.replaceChildren(problem, h('div', { class: 'page' }, page.content));
    return page;
  };
  page = open();
  addEventListener('hashchange', open);
  document.addEventListener('stale', () => { due = 0; });
  for (;; await pause(50)) {
    if (Date.now() < due) continue;
    due = Date.now() + page.every;
    problem.textContent = await page.refresh().then(() => '', reason);
  }
}

async function main() {
  document.documentElement.lang = language === 'zh' ? 'zh-CN' : 'en';
  state.session = await call('GET /v1/session').catch(logIn);
  const bar = h('header', { class: 'bar' }), banners = h('div', { id: 'banners' }), content = h('main');
  document.body.replaceChildren(bar, banners, content);
  let heard = Date.now();
  addEventListener('hashchange', () => drawFrame(bar, banners, heard));
  for (let started = false; ; await pause(lookEvery)) {
    try {
      if (!started) state.kinds = await call('GET /v1/alarms/kinds');
      state.view = await call('GET /v1/overview');
      heard = Date.now();
      if (!started) void runPages(content);
      started = true;
    } catch (error) {
      if (loggedOut(error)) location.reload();
    }
    drawFrame(bar, banners, heard);
  }
}

void main();
