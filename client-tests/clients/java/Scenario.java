import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.function.BooleanSupplier;
import java.util.stream.IntStream;

/** What the Java clients share. testbed/orders.py describes the scenario. */
abstract class Scenario {
  static final String HOST = "127.0.0.1";
  static final int ROWS = 70_000;
  private static final int BATCH_ROWS = 1000;
  private static final List<String> CITIES = List.of("Zürich", "Lagos", "東京", "Lima", "");

  abstract void load(List<Integer> batch) throws Exception;

  abstract void hashes(List<Integer> batch) throws Exception;

  abstract void scan();

  abstract void transaction();

  abstract void expiry() throws Exception;

  abstract void pubsub() throws Exception;

  /** Ends the process, so that no client's thread can keep a failed run alive. */
  final void runAndExit(String phase) {
    try {
      run(phase.equals("load"));
      System.exit(0);
    } catch (Exception | AssertionError failure) {
      failure.printStackTrace();
      System.exit(1);
    }
  }

  private void run(boolean loading) throws Exception {
    for (int start = 0; start < ROWS; start += BATCH_ROWS) {
      List<Integer> batch = IntStream.range(start, start + BATCH_ROWS).boxed().toList();
      if (loading) {
        load(batch);
      } else {
        hashes(batch);
      }
    }
    if (loading) {
      return;
    }
    System.out.println("ok hashes");
    scan();
    System.out.println("ok scan");
    transaction();
    System.out.println("ok transaction");
    expiry();
    System.out.println("ok expiry");
    pubsub();
    System.out.println("ok pubsub");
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
