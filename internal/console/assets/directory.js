// Users and groups: listing, editing and importing.

import { call } from './api.js';
import { h, show } from './dom.js';
import { cut, limit, messageButton } from './live.js';
import { action, badge, choice, dialog, field, guarded, panel, searchBox, table, toast, valuesOf } from './parts.js';
import { t, word } from './text.js';

const maxUpload = 8 << 20;

/**
 * Returns the fields that were changed, so that an edit does not undo what somebody else has done meanwhile.
 * @param {HTMLFormElement} form
 * @param {Record<string, string>} before
 */
function edits(form, before) {
  return Object.fromEntries(Object.entries(valuesOf(form)).filter(([name, value]) => value !== before[name]).map(([name, value]) => {
    const text = value.normalize('NFKC');
    if (name === 'groups' || name === 'permissions') return [name, text.split(/[\s,;、]+/).filter(Boolean)];
    return [name, ['isi', 'gsi', 'priority'].includes(name) ? (text === '' ? undefined : Number(text)) : name === 'mdn' || name === 'gdn' ? text : value];
  }));
}

/**
 * @param {string} title
 * @param {import('./dom.js').Child} fields
 * @param {(body: object) => Promise<unknown>} save
 */
function editor(title, fields, save) {
  const box = dialog(title, fields, { label: 'Save', submit: (form) => save(edits(form, before)).then(() => toast(t('Done'))) });
  const before = valuesOf(/** @type {HTMLFormElement} */ (box.firstElementChild));
}

/** @param {Api.User} [u] */
function editUser(u) {
  const byDefault = t('leave empty for the default');
  editor(u ? `${t('User')} ${u.mdn}` : t('User'), [
    !u && field('Number', 'mdn', { required: true }), field('Name', 'name', { value: u?.name }), field('Groups', 'groups', { value: u?.groups.join(', ') }),
    field('Password', 'password', { type: 'password', autocomplete: 'new-password', placeholder: u && t('leave empty to keep') }),
    field('Priority', 'priority', { type: 'number', min: 0, max: 15, value: u?.priority, placeholder: '8' }), field('Air address', 'isi', { type: 'number', value: u?.isi, placeholder: byDefault }),
    field('MC ID', 'mc_id', { value: u?.mc_id, placeholder: byDefault }), field('Permissions', 'permissions', { value: u?.permissions.join(', ') ?? 'groupcall, gis' }),
    u && choice('State', 'state', ['active', 'stunned', 'killed'], u.state, stateOf),
  ], (body) => (u ? call('PATCH /v1/users/{mdn}', { mdn: u.mdn }, body) : call('POST /v1/users', {}, body)));
}

/** @param {string} state */
const stateOf = (state) => word(state === 'active' ? 'in_service' : state);

/** @param {Api.Group} [g] */
function editGroup(g) {
  const byDefault = t('leave empty for the default');
  editor(g ? `${t('Group')} ${g.gdn}` : t('Group'), [
    !g && field('Number', 'gdn', { required: true }), field('Name', 'name', { value: g?.name }), field('Home', 'home', { value: g?.home, placeholder: 'pdt / local / MC' }),
    field('Air address', 'gsi', { type: 'number', value: g?.gsi, placeholder: byDefault }), field('MC ID', 'mc_id', { value: g?.mc_id, placeholder: byDefault }),
  ], (body) => (g ? call('PATCH /v1/groups/{gdn}', { gdn: g.gdn }, body) : call('POST /v1/groups', {}, body)));
}

/** @param {Api.ImportedFile} done */
function outcome(done) {
  return [
    done.ignored.length > 0 && h('p', {}, t('Ignored columns:'), ' ', done.ignored.join(', ')),
    ...(done.faults.length > 0
      ? [h('p', { class: 'failed' }, t('Nothing was changed.'), ` (${done.faults.length})`), table(['Row', 'Column', 'Value', 'Problem'], done.faults.slice(0, 200), (f) => [f.row, f.heading, f.value, f.problem])]
      : [h('p', { class: 'summary' }, `${done.added.length} ${t('to add')}, ${done.changed.length} ${t('to change')}, ${done.removed.length} ${t('to remove')}, ${done.unchanged} ${t('unchanged')}`)]),
  ];
}

/**
 * The first press is a dry run, and only a second with the same choices stores anything.
 * @param {'POST /v1/users/import/file' | 'POST /v1/groups/import/file'} operation
 */
function importer(operation) {
  const picker = h('input', { type: 'file', required: true, accept: '.xlsx,.csv,.tsv,.txt,.json' }), result = h('div');
  let checked = false;
  const box = dialog(t('Import'), [h('label', {}, h('span', {}, t('File')), picker), field('Sheet', 'sheet'), field('Remove those that the file does not have', 'prune', { type: 'checkbox' }), result], {
    label: 'Check',
    async submit(form) {
      const chosen = picker.files?.[0], { sheet, prune } = valuesOf(form);
      if (!chosen || chosen.size > maxUpload) throw new Error(t('This file is too large for the console. Import it on the box.'));
      const file = btoa(Array.from(new Uint8Array(await chosen.arrayBuffer()), (octet) => String.fromCharCode(octet)).join(''));
      const done = await call(operation, {}, { file, sheet, prune: !!prune, dry_run: !checked });
      show(result, outcome(done));
      if (done.stored) toast(t('Done'));
      setChecked(done.faults.length === 0);
      return done.stored;
    },
  });
  const setChecked = (/** @type {boolean} */ is) => {
    checked = is;
    box.querySelector('.primary')?.replaceChildren(t(is ? 'Import' : 'Check'));
  };
  box.onchange = () => setChecked(false);
}

/** @returns {import('./parts.js').Page} */
export function usersPage() {
  const search = searchBox(), list = h('div');
  return {
    content: panel('Users', list, [search, h('div', {}, action('Import', () => importer('POST /v1/users/import/file')), action('Add', () => editUser(), 'primary'))]), every: 15000,
    async refresh() {
      const users = await call('GET /v1/users', { ...valuesOf(search), limit });
      show(list, table(['Number', 'Name', 'Air address', 'Groups', 'Priority', 'State', 'MC ID', ''], users, (u) => [
        u.mdn, u.name, u.isi, [...u.groups, ...u.regrouped].join(' '), u.priority, u.state !== 'active' ? badge(u.state) : u.registered ? h('span', { class: 'badge up' }, t('registered')) : word('offline'), u.mc_id,
        h('span', {}, messageButton(u.mdn), action('Edit', () => editUser(u)), guarded('Delete', `${u.mdn} ${u.name}`, () => call('DELETE /v1/users/{mdn}', { mdn: u.mdn }))),
      ], (u) => u.mdn), cut(users));
    },
  };
}

/** @returns {import('./parts.js').Page} */
export function groupsPage() {
  const search = searchBox(), list = h('div');
  return {
    content: panel('Groups', list, [search, h('div', {}, action('Import', () => importer('POST /v1/groups/import/file')), action('Add', () => editGroup(), 'primary'))]), every: 15000,
    async refresh() {
      const groups = await call('GET /v1/groups', { ...valuesOf(search), limit });
      show(list, table(['Number', 'Name', 'Air address', 'Home', 'Members', 'MC ID', ''], groups, (g) => [
        g.gdn, g.name, g.gsi || '', word(g.home), g.members.length, g.mc_id,
        h('span', {}, messageButton(g.gdn), action('Edit', () => editGroup(g)), guarded('Delete', `${g.gdn} ${g.name}`, () => call('DELETE /v1/groups/{gdn}', { gdn: g.gdn }))),
      ], (g) => g.gdn), cut(groups));
    },
  };
}
