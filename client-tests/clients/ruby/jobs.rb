# The jobs of sidekiq.py. Run as a program, it queues them.
require "sidekiq"

Sidekiq.options[:poll_interval_average] = 0.2
Redis.silence_deprecations = true

class Greeting
  include Sidekiq::Worker

  def perform(customer)
    Sidekiq.redis { |redis| redis.rpush("greetings", "Hello, customer #{customer}") }
  end
end

class Flaky
  include Sidekiq::Worker
  sidekiq_options retry: 1
  sidekiq_retry_in { 1 }

  def perform(name, failures)
    attempt = Sidekiq.redis { |redis| redis.incr("attempts:#{name}") }
    raise "attempt #{attempt}" if attempt <= failures

    Greeting.new.perform(name)
  end
end

if $PROGRAM_NAME == __FILE__
  Flaky.perform_async("retried", 1)
  Flaky.perform_async("failed", 2)
  Integer(ARGV[0]).times { |customer| Greeting.perform_async(customer) }
  Greeting.perform_in(1, "delayed")
end
