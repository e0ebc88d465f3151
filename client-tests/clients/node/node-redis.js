import assert from "node:assert/strict";
import { createClient, WatchError } from "redis";
import { ROWS, batches, password, port, row, run, waitFor } from "./scenario.js";

const connect = () => createClient({ url: `redis://127.0.0.1:${port}`, password }).connect();
const [client, other] = [await connect(), await connect()];

async function load() {
  for (const batch of batches()) {
    const pipeline = client.multi();
    batch.forEach((number) => pipeline.hSet(`order:${number}`, row(number)));
    assert.deepEqual(await pipeline.execAsPipeline(), Array(batch.length).fill(4));
  }
}

async function hashes() {
  for (const batch of batches()) {
    const found = await Promise.all(batch.map((number) => client.hGetAll(`order:${number}`)));
    batch.forEach((number, index) => assert.deepEqual({ ...found[index] }, row(number)));
  }
}

async function scan() {
  const seen = new Set();
  for await (const keys of client.scanIterator({ MATCH: "order:*", COUNT: 1000 })) {
    keys.forEach((key) => seen.add(key));
  }
  assert.equal(seen.size, ROWS);
}

async function transaction() {
  const replies = await client
    .multi()
    .hIncrBy("order:3", "items", 10)
    .hGet("order:3", "price")
    .exec();
  assert.deepEqual(replies, [13, "3.03"]);
}

async function watch() {
  await client.watch("order:4");
  await other.hSet("order:4", "items", "99");
  await assert.rejects(client.multi().hSet("order:4", "items", "0").exec(), WatchError);
}

async function expiry() {
  await client.expire("order:1", 1000);
  const ttl = await client.ttl("order:1");
  assert(ttl > 0 && ttl <= 1000);
  await client.pExpire("order:2", 20);
  await waitFor(async () => (await client.exists("order:2")) === 0);
}

async function pubsub() {
  const messages = [];
  await other.subscribe("news", (message) => messages.push(message));
  assert.equal(await client.publish("news", "hello"), 1);
  await waitFor(() => messages.length > 0);
  assert.deepEqual(messages, ["hello"]);
}

await run({ load, hashes, scan, transaction, watch, expiry, pubsub });
await Promise.all([client.close(), other.close()]);
