import assert from "node:assert/strict";
import { once } from "node:events";
import { Cluster, Redis } from "ioredis";
import { ROWS, batches, isCluster, password, port, row, run, waitFor } from "./scenario.js";

const host = "127.0.0.1";
const connect = () =>
  isCluster
    ? new Cluster([{ host, port }], { redisOptions: { password } })
    : new Redis(port, host, { password });
const [client, other] = [connect(), connect()];

async function replies(commands) {
  return (await commands.exec()).map(([error, reply]) => error ?? reply);
}

async function load() {
  for (const batch of batches()) {
    const commands = batch.map((number) => ["hset", `order:${number}`, row(number)]);
    assert.deepEqual(await replies(client.pipeline(commands)), Array(batch.length).fill(4));
  }
}

async function hashes() {
  for (const batch of batches()) {
    const commands = batch.map((number) => ["hgetall", `order:${number}`]);
    assert.deepEqual(await replies(client.pipeline(commands)), batch.map(row));
  }
}

async function scan() {
  const [node] = isCluster ? client.nodes("master") : [client];
  const pages = await node.scanStream({ match: "order:*", count: 1000 }).toArray();
  assert.equal(new Set(pages.flat()).size, ROWS);
}

async function transaction() {
  const commands = client.multi().hincrby("order:3", "items", 10).hget("order:3", "price");
  assert.deepEqual(await replies(commands), [13, "3.03"]);
}

async function watch() {
  await client.watch("order:4");
  await other.hset("order:4", "items", "99");
  assert.equal(await client.multi().hset("order:4", "items", "0").exec(), null);
}

async function expiry() {
  await client.expire("order:1", 1000);
  const ttl = await client.ttl("order:1");
  assert(ttl > 0 && ttl <= 1000);
  await client.pexpire("order:2", 20);
  await waitFor(async () => (await client.exists("order:2")) === 0);
}

async function pubsub() {
  await other.subscribe("news");
  const message = once(other, "message");
  // A node of a cluster counts only its own subscribers.
  assert((await client.publish("news", "hello")) === 1 || isCluster);
  assert.deepEqual(await message, ["news", "hello"]);
}

await run({ load, hashes, scan, transaction, watch, expiry, pubsub });
await Promise.all([client.quit(), other.quit()]);
