import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.function.BooleanSupplier;
import java.util.stream.IntStream;

/** What the Java clients share. testbed/scenario.py describes the scenario. */
abstract class Scenario {
  static final String HOST = "127.0.0.1";
  static final String PASSWORD = System.getenv("REDISCLI_AUTH");
  private static final int BATCH_ROWS = 1000;
  private static final List<String> CITIES = List.of("Zürich", "Lagos", "東京", "Lima", "");

  final boolean isCluster;
  final int port;
  final int rows;
  private final List<String> steps;

  Scenario(String[] arguments) {
    isCluster = arguments[0].equals("cluster");
    port = Integer.parseInt(arguments[1]);
    rows = Integer.parseInt(arguments[2]);
    steps = List.of(arguments).subList(3, arguments.length);
  }

  abstract void load(List<Integer> batch) throws Exception;

  abstract void hashes(List<Integer> batch) throws Exception;

  abstract void scan();

  abstract void transaction();

  abstract void watch();

  abstract void expiry() throws Exception;

  abstract void pubsub() throws Exception;

  /** Ends the process, so that no client's thread can keep a failed run alive. */
  final void runAndExit() {
    try {
      for (String step : steps) {
        run(step);
        System.out.println("ok " + step);
      }
      System.exit(0);
    } catch (Exception | AssertionError failure) {
      failure.printStackTrace();
      System.exit(1);
    }
  }

  private void run(String step) throws Exception {
    switch (step) {
      case "load" -> {
        for (var batch : batches()) {
          load(batch);
        }
      }
      case "hashes" -> {
        for (var batch : batches()) {
          hashes(batch);
        }
      }
      case "scan" -> scan();
      case "transaction" -> transaction();
      case "watch" -> watch();
      case "expiry" -> expiry();
      case "pubsub" -> pubsub();
      default -> throw new AssertionError("no such step: " + step);
    }
  }

  private List<List<Integer>> batches() {
    return IntStream.iterate(0, start -> start < rows, start -> start + BATCH_ROWS)
        .mapToObj(start -> IntStream.range(start, start + BATCH_ROWS).boxed().toList())
        .toList();
  }

  /** A node of a cluster counts only its own subscribers. */
  final void expectOneReceiver(long receivers) {
    expect(receivers == 1 || isCluster, true);
  }

  static Map<String, String> row(int number) {
    return Map.of(
        "id", "" + number,
        "city", CITIES.get(number % CITIES.size()),
        "price", number % 500 + "." + number % 100 / 10 + number % 10,
        "items", "" + number % 7);
  }

  static void expect(Object actual, Object wanted) {
    if (!Objects.equals(actual, wanted)) {
      throw new AssertionError("got " + actual + ", wanted " + wanted);
    }
  }

  static void waitFor(BooleanSupplier holds) throws InterruptedException {
    long deadline = System.currentTimeMillis() + 60_000;
    while (!holds.getAsBoolean()) {
      if (System.currentTimeMillis() > deadline) {
        throw new AssertionError("waited in vain");
      }
      Thread.sleep(10);
    }
  }
}
