// Sounds while something waits to be acknowledged.

import { h } from './dom.js';
import { t } from './text.js';

const speaker = new AudioContext();
const patterns = {
  emergency: { tones: [960, 720, 960, 720], every: 2000 },
  blind: { tones: [660, 520, 400], every: 3000 },
  alarm: { tones: [660, 660], every: 10000 },
};
let wanted = localStorage.getItem('sound') !== 'off';
let last = { kind: '', at: 0 };

// A browser plays nothing until the page has been clicked or typed in. Logging in with the keyboard is enough.
for (const gesture of ['click', 'keydown']) document.addEventListener(gesture, () => speaker.resume());

export function soundButton() {
  const blocked = wanted && speaker.state !== 'running';
  return h('button', { id: 'sound', class: blocked || !wanted ? 'warn' : '', onclick: () => {
    wanted = blocked || !wanted;
    localStorage.setItem('sound', wanted ? 'on' : 'off');
  } }, t(blocked ? 'Click to allow sound' : wanted ? 'Sound on' : 'Sound off'));
}

/** @param {keyof typeof patterns} kind */
export function sound(kind) {
  const { tones, every } = patterns[kind];
  if (!wanted || speaker.state !== 'running' || (last.kind === kind && performance.now() - last.at < every)) return;
  last = { kind, at: performance.now() };
  const volume = new GainNode(speaker, { gain: 0.15 });
  volume.connect(speaker.destination);
  tones.forEach((frequency, i) => {
    const tone = new OscillatorNode(speaker, { frequency, type: 'square' });
    tone.connect(volume);
    tone.start(speaker.currentTime + i * 0.3);
    tone.stop(speaker.currentTime + i * 0.3 + 0.24);
  });
}
