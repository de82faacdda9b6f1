import java.net.URI;

/** One stage of the order pipeline: Camel on Kafka, Spring AMQP on RabbitMQ. Usage: Peer plain|batched STAGE */
public final class Peer {
  public static void main(String[] args) throws Exception {
    var broker = URI.create(System.getenv("VETRO_BROKER_URL"));
    var stages = new Stages(args[1]);
    boolean batched = args[0].equals("batched");
    if (broker.getScheme().equals("kafka")) CamelKafka.start(stages, batched, broker);
    else SpringRabbit.start(stages, batched, broker);
    Thread.currentThread().join();
  }
}
