// Requests to the server. URLs are relative, so the page also works under a proxy's prefix.

import { queryString } from "./address.js";

const latest = new Map();

export const route = (compilation, path, parameters = {}) =>
  `${encodeURIComponent(compilation)}/${path}${queryString(parameters)}`;

/** A slot keeps its last answer, and a new question in it cancels the one before. */
export function ask(slot, address, parse = JSON.parse) {
  if (latest.get(slot)?.address === address) return latest.get(slot).answer;
  latest.get(slot)?.controller.abort();
  const controller = new AbortController();
  const answer = fetchText(address, controller.signal).then(parse);
  const entry = { address, controller, answer };
  latest.set(slot, entry);
  answer.catch(() => latest.get(slot) === entry && latest.delete(slot));
  return answer;
}

async function fetchText(address, signal) {
  const reply = await fetch(address, { signal }).catch(() => {
    throw new Error("The server does not answer. Is monorail serve still running?");
  });
  const text = await reply.text();
  if (!reply.ok) throw new Error(text.trim() || `The server answered ${reply.status}.`);
  return text;
}

/** Parses transcripts from the protocol's rows. One that annotations share is given once. */
export function parseTranscripts(text) {
  const models = new Map();
  for (const line of text.split("\n").filter(Boolean)) {
    const [, source, strand, attributes] = line.split("\t");
    const pairs = [...attributes.matchAll(/(\w+) "([^"]*)"/g)].map((found) => found.slice(1));
    const { transcript_id: id, gene_id: geneId, gene_name: name, exons } = Object.fromEntries(pairs);
    const gene = name || geneId;
    const key = [gene, strand, exons].join();
    const spans = exons.split(",").map((exon) => exon.split("-").map(Number));
    const [start, end] = [spans[0][0], spans.at(-1)[1]];
    if (!models.has(key)) models.set(key, { id, gene, geneId, source, strand, start, end, exons: spans });
  }
  return [...models.values()];
}
