// The device's side of the edgebci serial protocol (docs/protocol.md). It touches no hardware.
#pragma once

#include <stdint.h>
#include <string.h>

class Device {
 public:
  static const uint8_t kOrderSize = 20, kReplySize = 11, kLights = 4;
  enum Outcome : uint8_t { kOk, kExpired, kLockedOut, kOpposed, kHalted };

  uint8_t motions = 0;               // bit n - 1 is motion n
  uint16_t lights_chz[kLights] = {};  // hundredths of a hertz; 0 is off
  uint8_t reply[kReplySize] = {};

  // Call all the time. `halted` is the device's own reason to refuse motion.
  void tick(uint32_t now_ms, bool halted) {
    halted_ = halted;
    if (active_ && (halted || now_ms - stamp_ms_ >= lease_ms_)) refuse();
  }

  // Takes one byte from the host. True when it completes an order, and `reply` is to be sent.
  bool receive(uint8_t byte, uint32_t now_ms) {
    memmove(order_, order_ + 1, kOrderSize - 1);
    order_[kOrderSize - 1] = byte;
    if (order_[0] != 0xA5 || order_[1] != kVersion || crc(order_, kOrderSize) != 0) return false;
    tick(now_ms, halted_);
    const Outcome outcome = obey(now_ms);
    if (outcome != kOk) refuse();
    const uint8_t head[] = {0x5A, kVersion, order_[2], outcome, motions};
    memcpy(reply, head, sizeof head);
    put(reply + 5, 4, now_ms);
    put(reply + 9, 2, crc(reply, 9));
    memset(order_, 0, kOrderSize);
    return true;
  }

 private:
  static const uint8_t kVersion = 1;
  static const uint16_t kLongestLeaseMs = 1000;

  uint8_t order_[kOrderSize] = {};
  uint32_t stamp_ms_ = 0;
  uint16_t lease_ms_ = 0;
  bool active_ = false, halted_ = false;
  bool locked_out_ = true;  // after a reset too: the host must notice before anything moves

  Outcome obey(uint32_t now_ms) {
    const uint8_t wanted = order_[3];
    const uint16_t lease_ms = get(order_ + 4, 2);
    lease_ms_ = lease_ms < kLongestLeaseMs ? lease_ms : kLongestLeaseMs;
    stamp_ms_ = get(order_ + 6, 4);
    active_ = wanted || get(order_ + 10, 4) || get(order_ + 14, 4);
    if (halted_) return kHalted;
    if (active_) {
      if (locked_out_) return kLockedOut;
      // Unsigned, so that it survives the clock's wrap, and refuses a stamp from the future.
      if (now_ms - stamp_ms_ >= lease_ms_) return kExpired;
      if (wanted & (wanted >> 1) & 0x55) return kOpposed;
    }
    locked_out_ = false;
    motions = wanted;
    for (uint8_t n = 0; n < kLights; n++) lights_chz[n] = get(order_ + 10 + 2 * n, 2);
    return kOk;
  }

  void refuse() {
    motions = 0;
    memset(lights_chz, 0, sizeof lights_chz);
    active_ = false;
    locked_out_ = true;
  }

  static uint32_t get(const uint8_t* bytes, uint8_t size) {
    uint32_t value = 0;
    while (size--) value = value << 8 | *bytes++;
    return value;
  }

  static void put(uint8_t* bytes, uint8_t size, uint32_t value) {
    for (; size--; value >>= 8) bytes[size] = value;
  }

  static uint16_t crc(const uint8_t* bytes, uint8_t size) {
    uint16_t sum = 0xFFFF;
    while (size--) {
      sum ^= uint16_t(*bytes++) << 8;
      for (uint8_t bit = 0; bit < 8; bit++) sum = sum & 0x8000 ? sum << 1 ^ 0x1021 : sum << 1;
    }
    return sum;
  }
};
