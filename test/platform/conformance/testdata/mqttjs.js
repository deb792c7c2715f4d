// Usage: node mqttjs.js SERVICE_PASSWORD URL...
// Uses a broker that holds one warning near Bologna, in MQTT 3.1.1 and 5.
const assert = require("node:assert/strict");
const { on } = require("node:events");
const mqtt = require("mqtt");

const [password, ...urls] = process.argv.slice(2);

/**
 * Connects, and returns the client with a function that gives its next message.
 * @param {string} url
 * @param {import("mqtt").IClientOptions} options
 */
async function connect(url, options) {
  const client = await mqtt.connectAsync(url, { reconnectPeriod: 0, ...options });
  const messages = on(client, "message");
  /** @returns {Promise<import("mqtt").IPublishPacket>} */
  const next = async () => (await messages.next()).value[2];
  return { client, next };
}

/**
 * @param {string} url
 * @param {4 | 5} protocolVersion
 */
async function exercise(url, protocolVersion) {
  const service = await connect(url, { protocolVersion, username: "service", password });
  const vehicle = await connect(url, { protocolVersion, username: "", password: "", properties: { receiveMaximum: 1, topicAliasMaximum: 4 } });

  await service.client.subscribeAsync("plain/+", { qos: 2 });
  for (const qos of [0, 1, 2]) {
    await service.client.publishAsync("plain/a", "hello", { qos });
    const got = await service.next();
    assert.deepEqual([got.topic, got.qos, String(got.payload)], ["plain/a", qos, "hello"]);
  }

  await assert.rejects(vehicle.client.subscribeAsync("stack/#"));
  await vehicle.client.subscribeAsync("json/denm/1/2/#", { qos: 1, properties: { subscriptionIdentifier: 300 } });
  const warning = await vehicle.next();
  assert.match(warning.topic, /^json\/denm\/1\/2(\/[0-3]){13}$/);
  assert.equal(JSON.parse(String(warning.payload)).denm.management.eventPosition.latitude, 445003200);
  await vehicle.client.unsubscribeAsync("json/denm/1/2/#");

  if (protocolVersion === 5) {
    assert.equal(warning.properties.subscriptionIdentifier, 300);
    assert.ok(warning.properties.messageExpiryInterval > 0 && warning.properties.messageExpiryInterval <= 600);
    await assert.rejects(vehicle.client.publishAsync("denm/1", "forged", { qos: 1 }), /Not authorized/);

    const properties = { contentType: "text/plain", responseTopic: "reply", correlationData: Buffer.from([1, 2]), userProperties: { k: "v" } };
    await vehicle.client.subscribeAsync("denm/0/1", { qos: 1 });
    for (const [topic, reader] of [["plain/b", service], ["denm/0/1", vehicle]]) {
      await service.client.publishAsync(topic, "first", { qos: 1, properties: { ...properties, topicAlias: 1 } });
      await service.client.publishAsync("", "second", { qos: 1, properties: { topicAlias: 1 } });
      const [first, second] = [await reader.next(), await reader.next()];
      for (const [name, value] of Object.entries(properties)) {
        assert.equal(JSON.stringify(first.properties[name]), JSON.stringify(value));
      }
      assert.deepEqual([second.topic, String(second.payload)], [topic, "second"]);
    }
  }
  await Promise.all([service.client.endAsync(), vehicle.client.endAsync()]);
}

(async () => {
  let runs = 0;
  for (const url of urls) {
    for (const version of [4, 5]) {
      await exercise(url, version);
      runs++;
    }
  }
  console.log(`${runs} runs passed`);
})();
