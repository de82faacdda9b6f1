import java.net.URI;
import java.util.List;
import org.springframework.amqp.core.BatchMessageListener;
import org.springframework.amqp.core.Message;
import org.springframework.amqp.rabbit.connection.CachingConnectionFactory;
import org.springframework.amqp.rabbit.core.RabbitTemplate;
import org.springframework.amqp.rabbit.listener.SimpleMessageListenerContainer;

/** One stage as a Spring AMQP listener. Inputs are acknowledged only after the outputs are confirmed. */
final class SpringRabbit {
  static void start(Stages stages, boolean batched, URI broker) {
    var connections = new CachingConnectionFactory(broker);
    connections.setPublisherConfirmType(CachingConnectionFactory.ConfirmType.SIMPLE);
    connections.setChannelCacheSize(64);
    var template = new RabbitTemplate(connections);
    template.setUsePublisherConnection(true);

    BatchMessageListener listener = messages -> template.invoke(channel -> {
      try {
        var orders = Stages.parse(messages.stream().map(Message::getBody).toList());
        for (var output : stages.execute(orders)) channel.send("", output.queue(), new Message(output.body()));
        channel.waitForConfirmsOrDie(60_000);
        stages.markDone(orders);
        return null;
      } catch (Exception cause) {
        throw new IllegalStateException(cause);
      }
    });

    var container = new SimpleMessageListenerContainer(connections);
    container.setQueueNames(stages.input());
    container.setConcurrentConsumers(batched ? 2 : 32);
    container.setPrefetchCount(batched ? 500 : 32);
    if (batched) {
      container.setConsumerBatchEnabled(true);
      container.setBatchSize(250);
      container.setReceiveTimeout(5);
      container.setMessageListener(listener);
    } else {
      container.setMessageListener(message -> listener.onMessageBatch(List.of(message)));
    }
    container.start();
  }
}
