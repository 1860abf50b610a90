// Runs firmware on simavr's ATmega328P, no faster than real time.
// The UART is standard input and output. Each change of a pin goes to standard error as
// "SECONDS PORT BIT LEVEL". SIGUSR1 pulls D12 low.
#include <fcntl.h>
#include <signal.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

static avr_t *avr;
static int wire;
static volatile sig_atomic_t halt;

static double wall_s(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec + now.tv_nsec / 1e9;
}

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused) {
  uint8_t byte = value;
  if (write(wire, &byte, 1) < 0) _exit(1);
}

static void on_pin(avr_irq_t *irq, uint32_t level, void *port) {
  if (irq->value != level)
    fprintf(stderr, "%f %s %d %d\n", avr->cycle / 16e6, (char *)port, irq->irq, level);
}

static void on_signal(int number) { halt = 1; }

int main(int argc, char **argv) {
  wire = dup(1);
  if (!freopen("/dev/null", "w", stdout)) return 1;  // simavr chatters there
  elf_firmware_t firmware = {.frequency = 16000000};
  if (elf_read_firmware(argv[1], &firmware)) return 1;
  avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  avr_load_firmware(avr, &firmware);
  avr->frequency = 16000000;
  uint32_t flags = 0;
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
  avr_irq_t *uart = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), 0);
  avr_irq_register_notify(uart + UART_IRQ_OUTPUT, on_byte, NULL);
  for (const char **port = (const char *[]){"B", "C", "D", NULL}; *port; port++)
    for (int bit = 0; bit < 8; bit++)
      avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(**port), bit), on_pin,
                              (void *)*port);
  signal(SIGUSR1, on_signal);
  fcntl(0, F_SETFL, O_NONBLOCK);

  const double started = wall_s();
  for (;;) {
    for (uint64_t end = avr->cycle + 16000; avr->cycle < end;)
      if (avr_run(avr) >= cpu_Done) return 1;
    uint8_t bytes[10];  // about what 115200 baud carries in this millisecond
    for (int n = read(0, bytes, sizeof bytes), i = 0; i < n; i++)
      avr_raise_irq(uart + UART_IRQ_INPUT, bytes[i]);
    if (halt) {
      avr_ioport_external_t low = {.name = 'B', .mask = 1 << 4, .value = 0};
      avr_ioctl(avr, AVR_IOCTL_IOPORT_SET_EXTERNAL('B'), &low);
      avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), 4), 0);
    }
    const double ahead_s = avr->cycle / 16e6 - (wall_s() - started);
    if (ahead_s > 0) usleep(ahead_s * 1e6);
  }
}
