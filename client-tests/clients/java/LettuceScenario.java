import io.lettuce.core.RedisClient;
import io.lettuce.core.ScanArgs;
import io.lettuce.core.ScanIterator;
import io.lettuce.core.api.async.RedisAsyncCommands;
import io.lettuce.core.api.sync.RedisCommands;
import io.lettuce.core.pubsub.RedisPubSubAdapter;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;

final class LettuceScenario extends Scenario {
  private final RedisClient client;
  private final RedisCommands<String, String> commands;
  private final RedisAsyncCommands<String, String> pipeline;

  LettuceScenario(int port) {
    client = RedisClient.create("redis://" + HOST + ":" + port);
    commands = client.connect().sync();
    pipeline = client.connect().async();
  }

  public static void main(String[] arguments) {
    new LettuceScenario(Integer.parseInt(arguments[0])).runAndExit(arguments[1]);
  }

  @Override
  void load(List<Integer> batch) throws Exception {
    for (var reply : batch.stream().map(n -> pipeline.hset("order:" + n, row(n))).toList()) {
      expect(reply.get(), 4L);
    }
  }

  @Override
  void hashes(List<Integer> batch) throws Exception {
    var replies = batch.stream().map(n -> pipeline.hgetall("order:" + n)).toList();
    for (int index = 0; index < batch.size(); index++) {
      expect(replies.get(index).get(), row(batch.get(index)));
    }
  }

  @Override
  void scan() {
    var keys = ScanIterator.scan(commands, ScanArgs.Builder.matches("order:*").limit(1000));
    expect(keys.stream().distinct().count(), (long) ROWS);
  }

  @Override
  void transaction() {
    commands.multi();
    commands.hincrby("order:3", "items", 10);
    commands.hget("order:3", "price");
    expect(commands.exec().stream().toList(), List.of(13L, "3.03"));
    commands.watch("order:4");
    pipeline.hset("order:4", "items", "99").toCompletableFuture().join();
    commands.multi();
    commands.hset("order:4", "items", "0");
    expect(commands.exec().wasDiscarded(), true);
  }

  @Override
  void expiry() throws InterruptedException {
    commands.expire("order:1", 1000);
    long ttl = commands.ttl("order:1");
    expect(ttl > 0 && ttl <= 1000, true);
    commands.pexpire("order:2", 20);
    waitFor(() -> commands.exists("order:2") == 0);
  }

  @Override
  void pubsub() throws Exception {
    var received = new CompletableFuture<String>();
    var subscriber = client.connectPubSub();
    subscriber.addListener(
        new RedisPubSubAdapter<>() {
          @Override
          public void message(String channel, String message) {
            received.complete(message);
          }
        });
    subscriber.sync().subscribe("news");
    expect(commands.publish("news", "hello"), 1L);
    expect(received.get(1, TimeUnit.MINUTES), "hello");
  }
}
