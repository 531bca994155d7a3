// The pieces that every page is made of.

import { ask, mayAct, query, state } from './api.js';
import { h } from './dom.js';
import { t, word } from './text.js';

/** @import { Child } from './dom.js' */
/** @import { Phrase } from './text.js' */
/** @typedef {{ content: Child, every: number, refresh: () => Promise<void> }} Page */

/** The gateway's time, which a wall screen's own clock may not be. */
export const now = () => (state.view ? Date.parse(state.view.time) : Date.now());

export const refreshNow = () => document.dispatchEvent(new Event('stale'));

/**
 * @param {string} text
 * @param {boolean} failed
 */
export function toast(text, failed = false) {
  const note = h('div', { class: failed ? 'toast failed' : 'toast', role: 'status' }, text);
  document.querySelector('.toast')?.remove();
  document.body.append(note);
  setTimeout(() => note.remove(), failed ? 10000 : 4000);
}

/** @param {unknown} error */
export const reason = (error) => (error instanceof Error ? error.message : String(error));

/**
 * @param {Phrase} title
 * @param {Child} body
 * @param {Child} tools
 */
export const panel = (title, body, tools = null) => h('section', { class: 'panel' }, h('header', {}, h('h2', {}, t(title)), tools), h('div', { class: 'body' }, body));

/** @param {Phrase} phrase */
export const empty = (phrase) => h('p', { class: 'empty' }, t(phrase));

/** @param {string} name one of the API's words, which is also the colour's class */
export const badge = (name) => h('span', { class: `badge ${name}` }, word(name));

/**
 * @template R
 * @param {(Phrase | '')[]} columns
 * @param {R[]} rows
 * @param {(row: R) => Child[]} cells
 * @param {(row: R) => string | number} key
 */
export function table(columns, rows, cells, key = () => '') {
  if (rows.length === 0) return empty('Nothing found');
  return h('table', {}, h('thead', {}, h('tr', {}, columns.map((c) => h('th', {}, c && t(c))))),
    h('tbody', {}, rows.map((row) => h('tr', { 'data-key': key(row) }, cells(row).map((cell, i) => h('td', { class: columns[i] ? undefined : 'actions' }, cell))))));
}

/**
 * @param {Phrase} label
 * @param {() => void | Promise<unknown>} act
 * @param {string} style
 */
export function button(label, act, style = '') {
  return h('button', { type: 'button', class: style, onclick: async () => {
    try {
      await act();
    } catch (error) {
      toast(reason(error), true);
    }
    refreshNow();
  } }, t(label));
}

/** @type {(...of: Parameters<typeof button>) => Child} A button that only an operator has. */
export const action = (...of) => mayAct() && button(...of);

/**
 * @param {Phrase} label
 * @param {string} name
 * @param {import('./dom.js').Attributes} attributes
 */
export const field = (label, name, attributes = {}) => h('label', {}, h('span', {}, t(label)), h('input', { name, autocomplete: 'off', ...attributes }));

/**
 * @param {Phrase} label
 * @param {string} name
 * @param {string[]} values an empty one is any
 * @param {(value: string) => string} title
 */
export function choice(label, name, values, chosen = '', title = word) {
  return h('label', {}, h('span', {}, t(label)), h('select', { name }, values.map((value) => h('option', { value, selected: value === chosen }, value ? title(value) : t('Any')))));
}

/**
 * Returns what a form says, with its times as the API wants them.
 * @param {HTMLFormElement} form
 */
export function valuesOf(form) {
  /** @type {Record<string, string>} */
  const values = {};
  new FormData(form).forEach((value, name) => {
    if (typeof value === 'string') values[name] = value && (name === 'since' || name === 'until') ? new Date(value).toISOString() : name === 'password' ? value : value.trim();
  });
  return values;
}

/** @param {...Child} fields */
export function filters(...fields) {
  return h('form', { class: 'filters', onchange: refreshNow, onsubmit: (event) => { event.preventDefault(); refreshNow(); } }, ...fields);
}

export const searchBox = () => filters(h('input', { name: 'search', type: 'search', placeholder: t('Search'), 'aria-label': t('Search'), oninput: refreshNow }));

export const period = () => [field('From', 'since', { type: 'datetime-local' }), field('Until', 'until', { type: 'datetime-local' })];

/**
 * @param {string} path
 * @param {HTMLFormElement} form
 */
export function exportButtons(path, form) {
  return [button('Export', async () => {
    const file = await (await ask('GET', path + '/export' + query({ ...valuesOf(form), format: 'xlsx' }))).blob();
    const link = h('a', { href: URL.createObjectURL(file), download: path.split('/')[2] + '.xlsx' });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 10000);
  }), button('Print', () => print())];
}

/**
 * Opens a dialog. submit returns false to keep it open, and what it throws is shown in it.
 * @param {string} title
 * @param {Child} body
 * @param {{ label: Phrase, submit: (form: HTMLFormElement) => Promise<unknown> }} [accept]
 */
export function dialog(title, body, accept) {
  const problem = h('p', { class: 'problem', role: 'alert' });
  const go = accept && h('button', { class: 'primary' }, t(accept.label));
  const form = h('form', {}, h('h2', {}, title), h('div', { class: 'body' }, body), problem,
    h('footer', {}, h('button', { type: 'button', onclick: () => box.close() }, t(accept ? 'Cancel' : 'Close')), go));
  const box = h('dialog', { class: accept ? '' : 'wide', onclose: () => box.remove() }, form);
  form.onsubmit = async (event) => {
    event.preventDefault();
    problem.textContent = '';
    go?.setAttribute('disabled', '');
    try {
      if ((await accept?.submit(form)) !== false) box.close();
    } catch (error) {
      problem.textContent = reason(error);
    }
    go?.removeAttribute('disabled');
    refreshNow();
  };
  document.body.append(box);
  box.showModal();
  return box;
}

/**
 * A button for an act that cannot be taken back.
 * @param {Phrase} label
 * @param {string} question
 * @param {() => Promise<unknown>} act
 */
export function guarded(label, question, act) {
  return action(label, () => void dialog(t(label), h('p', {}, question), { label: 'Confirm', submit: () => act().then(() => toast(t('Done'))) }), 'danger');
}
