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
import { blindness, lastHeard, loggedOut, resume, watch } from './watch.js';

/** @type {[string, import('./text.js').Phrase, () => import('./parts.js').Page][]} */
const tabs = [
  ['overview', 'Overview', wallPage], ['calls', 'Calls', callsPage], ['terminals', 'Terminals', terminalsPage], ['positions', 'Positions', positionsPage],
  ['links', 'Command links', linksPage], ['alarms', 'Alarms', alarmsPage], ['records', 'Records', recordsPage], ['users', 'Users', usersPage], ['groups', 'Groups', groupsPage],
];

const currentTab = () => tabs.find(([id]) => location.hash === '#' + id) ?? tabs[0];
const pause = (/** @type {number} */ milliseconds) => new Promise((go) => setTimeout(go, milliseconds));
const brand = () => h('h1', {}, h('img', { src: '/console/icon.svg', alt: '' }), 'Trunkgate');

function languageButton() {
  return h('button', { id: 'language', type: 'button', onclick: () => {
    localStorage.setItem('language', language === 'zh' ? 'en' : 'zh');
    location.reload();
  } }, language === 'zh' ? 'English' : '中文');
}

/**
 * @param {...Element} above what stays on the page meanwhile
 * @returns {Promise<Api.Session>}
 */
function logIn(...above) {
  const problem = h('p', { class: 'problem', role: 'alert' });
  const form = h('form', { class: 'login' }, brand(), h('p', {}, t('Interworking gateway')),
    field('Account', 'name', { required: true, autofocus: true, autocomplete: 'username' }), field('Password', 'password', { required: true, type: 'password', autocomplete: 'current-password' }),
    problem, h('footer', {}, languageButton(), h('button', { class: 'primary' }, t('Log in'))), h('small', {}, t('Accounts are made on the box:'), ' ', h('code', {}, 'trunkgate account add')));
  document.body.replaceChildren(...above, form);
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

const bar = h('header', { class: 'bar' }), banners = h('div', { id: 'banners' }), content = h('main');
/** Whether the user has asked for the login to end, which is then no cause for alarm. */
let leaving = false;

async function logOut() {
  leaving = true;
  try {
    await call('DELETE /v1/session');
  } catch (error) {
    leaving = false;
    throw error;
  }
  sessionStorage.removeItem('watching');
  location.reload();
}

/** @param {Api.Alarm[]} unseen */
function drawBar(unseen) {
  if (!state.session) {
    show(bar, brand(), h('time'), soundButton());
    return;
  }
  // The count keeps its place while it is empty, so that the tabs after it do not move.
  const count = h('span', { class: `badge count ${unseen[0]?.severity ?? ''}` }, unseen.length > 99 ? '99+' : unseen.length || null);
  const links = tabs.map(([id, title]) =>
    h('a', { href: '#' + id, 'aria-current': id === currentTab()[0] ? 'page' : undefined }, t(title), id === 'alarms' && count));
  const who = h('span', { id: 'who' }, `${state.session.name} · ${word(state.session.role)}`);
  show(bar, brand(), h('nav', {}, links), h('time', {}, clock(now())), soundButton(), languageButton(), who, button('Log out', logOut));
}

/** @param {import('./watch.js').Blindness} why */
function blindBanner(why) {
  const since = clock(lastHeard());
  const text = {
    login: t('Your login has ended. Log in again.'),
    contact: `${t('No contact with the gateway since')} ${since}`,
    standby: `${t('No box has been active since')} ${since}`,
  }[why];
  return h('div', { class: 'siren lost', role: 'alert' }, h('b', {}, t('Emergencies cannot be shown')), h('span', {}, text));
}

function drawFrame() {
  if (leaving) return;
  const alarms = state.view?.alarms ?? [], unseen = alarms.filter((a) => !a.acknowledged_by);
  const blind = blindness(), urgent = unseen.some(isEmergency);
  // The sound comes first, so that no fault in drawing can silence it.
  if (urgent) sound('emergency');
  else if (blind) sound('blind');
  else if (unseen.some((a) => a.severity === 'critical' || a.severity === 'major')) sound('alarm');

  const emergencies = banner(alarms.filter(isEmergency));
  const calm = !blind && state.view && emergencies.length === 0;
  show(banners, blind && blindBanner(blind), emergencies, calm && h('div', { class: 'calm' }, t('No emergency')));
  drawBar(unseen);
  document.body.className = `${blind ? 'lost' : ''} ${urgent ? 'urgent' : ''}`;
  const news = [urgent && `🔴 ${t('Emergency')} · `, blind && `⚠ ${t('Emergencies cannot be shown')} · `];
  document.title = `${news.filter(Boolean).join('') || (unseen.length ? `(${unseen.length}) ` : '')}Trunkgate`;
}

/** @type {import('./parts.js').Page | undefined} */
let page;

/** Shows the page that the address names, and refreshes it until another takes its place. */
async function runPage() {
  const own = currentTab()[2](), problem = h('p', { class: 'problem' });
  page = own;
  content.replaceChildren(h('div', { class: 'page' }, own.content), problem);
  let due = 0;
  const hurry = () => { due = 0; };
  document.addEventListener('stale', hurry);
  for (; page === own; await pause(50)) {
    if (performance.now() < due) continue;
    due = performance.now() + own.every;
    problem.textContent = await own.refresh().then(() => '', reason);
  }
  document.removeEventListener('stale', hurry);
}

/** Asks for the password without loading the page again, which would make the browser silence it. */
async function logInAgain() {
  state.session = undefined;
  page = undefined;
  document.querySelectorAll('dialog').forEach((box) => box.close());
  state.session = await logIn(bar, banners);
  resume();
  document.body.replaceChildren(bar, banners, content);
}

function update() {
  if (blindness() === 'login' && state.session && !leaving) void logInAgain();
  drawFrame();
  if (!page && state.session && state.view) void runPage();
}

async function main() {
  document.documentElement.lang = language === 'zh' ? 'zh-CN' : 'en';
  // A tab that was watching before it was loaded again must say that it no longer is.
  state.session = await call('GET /v1/session').catch(() => sessionStorage.getItem('watching') ? undefined : logIn());
  sessionStorage.setItem('watching', 'yes');
  document.body.replaceChildren(bar, banners, content);
  if (!state.session) void logInAgain();
  addEventListener('hashchange', () => {
    page = undefined;
    update();
  });
  watch(update);
}

void main();
