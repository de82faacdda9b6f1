import java.net.URI;
import org.springframework.amqp.core.MessagePostProcessor;
import org.springframework.amqp.rabbit.connection.CachingConnectionFactory;
import org.springframework.amqp.rabbit.core.RabbitTemplate;
import org.springframework.amqp.rabbit.listener.SimpleMessageListenerContainer;
import org.springframework.amqp.support.converter.JacksonJsonMessageConverter;
import org.springframework.amqp.support.postprocessor.DeflaterPostProcessor;
import org.springframework.amqp.support.postprocessor.GZipPostProcessor;
import org.springframework.amqp.support.postprocessor.ZipPostProcessor;

/** A Spring AMQP application beside a flow. It prints what it receives. Usage: SpringPeer.java URL PREFIX */
public class SpringPeer {
  public record Quote(int quantity) {}

  public record Price(int cents) {}

  public record Placed(String packing) {}

  public record Shipped(String packing, String routingKey) {}

  static final int TIMEOUT_MS = 30_000;

  public static void main(String[] args) throws Exception {
    var connections = new CachingConnectionFactory(new URI(args[0]));
    var prefix = args[1];
    var exchange = prefix + "shop";

    var direct = template(connections);
    System.out.println("reply " + direct.convertSendAndReceive(exchange, "order.quote", new Quote(1)));

    var temporary = template(connections);
    temporary.setUseTemporaryReplyQueues(true);
    System.out.println("reply " + temporary.convertSendAndReceive(exchange, "order.quote", new Quote(2)));

    var fixed = template(connections);
    fixed.setReplyAddress(prefix + "replies");
    var container = new SimpleMessageListenerContainer(connections);
    container.setQueueNames(prefix + "replies");
    container.setMessageListener(fixed);
    container.start();
    System.out.println("reply " + fixed.convertSendAndReceive(exchange, "order.quote", new Quote(3)));

    place(connections, prefix, "plain", message -> message);
    place(connections, prefix, "gzip", new GZipPostProcessor());
    place(connections, prefix, "deflate", new DeflaterPostProcessor());
    place(connections, prefix, "zip", new ZipPostProcessor());
    System.exit(0);
  }

  static void place(CachingConnectionFactory connections, String prefix, String packing, MessagePostProcessor packer) {
    var template = template(connections);
    template.setBeforePublishPostProcessors(packer);
    template.convertAndSend(prefix + "shop", "order.placed", new Placed(packing));
    System.out.println("event " + template.receiveAndConvert(prefix + "shipped", TIMEOUT_MS));
  }

  static RabbitTemplate template(CachingConnectionFactory connections) {
    var converter = new JacksonJsonMessageConverter("*");
    // A program that is run from its source has a class loader of its own.
    converter.setBeanClassLoader(SpringPeer.class.getClassLoader());
    var template = new RabbitTemplate(connections);
    template.setMessageConverter(converter);
    template.setReplyTimeout(TIMEOUT_MS);
    return template;
  }
}
