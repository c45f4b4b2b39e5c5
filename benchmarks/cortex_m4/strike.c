/* Flips one bit of a register, or of the live stack, at a random instruction within a step.
 *
 * SysTick interrupts the step, and its handler changes what it will restore. If it fires again the
 * filter has hung. The filter runs unprivileged and may write only to its `room`, so a stray write
 * is a crash and cannot spoil a later trial.
 */
#include "kf.h"

#include <setjmp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { CORE, FLOATING, STACK, PLACES };
enum { HARMLESS, NOTICED, SILENT, CRASH, HANG, OUTCOMES, FINISHED };
enum { BEFORE = 20, AFTER = 5, PATIENCE = 100000 };

static volatile uint32_t *const systick = (uint32_t *)0xE000E010;
static volatile uint32_t *const system_control = (uint32_t *)0xE000ED00;

static struct __attribute__((aligned(4096))) {
    uint32_t stack[512];
    kf_filter f;
    float readings[KF_SENSORS], means[AFTER][KF_STATES];
    uint32_t *volatile stack_base; /* during the first step, and otherwise null */
} room, saved, sound;
static volatile int place, struck, ending;
static volatile uint32_t ticks;
static jmp_buf back;

static void recover(void) { longjmp(back, 1); }

/* Leaves a handler for `recover`, privileged and on a fresh frame. */
void abandon(int outcome)
{
    static uint32_t spare[256] __attribute__((aligned(8)));
    ticks = systick[1] - systick[2], systick[0] = 0, system_control[1] = 1u << 25, ending = outcome;
    spare[254] = (uint32_t)recover & ~1u, spare[255] = 1u << 24;
    __asm volatile("msr control, %1; mov sp, %0; mvn lr, #6; bx lr" : : "r"(spare + 248), "r"(0) : "memory");
}

void ended(void) { abandon((system_control[1] & 0xFF) == 11 ? FINISHED : CRASH); } /* 11 is SVC. */

/* The stack pointer may be anything by now. */
__attribute__((naked)) void fault(void) { __asm("movw r0, #0; movt r0, #0x2020; mov sp, r0; b ended"); }

/* `own` holds s0-s31, r4-r11, padding and lr. Then comes the hardware's frame: r0-r3, r12, lr, pc. */
void flip(uint32_t *own)
{
    uint32_t *const frame = own + 42;
    uint32_t *const stack = frame + 8 + (frame[7] >> 9 & 1);
    if (struck) abandon(HANG);
    systick[1] = PATIENCE, systick[2] = 0, system_control[1] = 1u << 25;
    const int core = rand() % 15, depth = room.stack_base - stack;
    if (!room.stack_base || depth <= 0) return;
    uint32_t *const word = place == FLOATING ? own + rand() % 32
        : place == STACK ? stack + rand() % depth : core < 8 ? own + 32 + core : frame + core - 8;
    *word ^= 1u << rand() % 32;
    struck = 1;
}

__attribute__((naked)) void tick(void)
{
    __asm("push {r4-r11, r12, lr}; vpush {s16-s31}; vpush {s0-s15}; vmrs r4, fpscr; mov r0, sp;"
          "bl flip; vmsr fpscr, r4; vpop {s0-s15}; vpop {s16-s31}; pop {r4-r11, r12, lr}; bx lr");
}

/* This caller is no part of the filter, so it keeps nothing in a register over the first step. */
static void later_steps(void) __attribute__((noinline));
static void steps(void)
{
    __asm volatile("mov %0, sp" : "=r"(room.stack_base));
    kf_step(&room.f, room.readings, NULL, room.means[0]);
    later_steps();
    __asm volatile("svc 0");
}

static void later_steps(void)
{
    room.stack_base = NULL;
    for (int k = 1; k < AFTER; k++) kf_step(&room.f, room.readings, NULL, room.means[k]);
}

/* Runs `steps`, with an interrupt after `delay` ticks. */
static void fly(uint32_t delay)
{
    if (setjmp(back)) return;
    room = saved, struck = 0;
    systick[1] = delay, systick[2] = 0, systick[0] = 7;
    __asm volatile("mov sp, %0; msr control, %1; isb; bx %2" : : "r"(room.stack + 512), "r"(1), "r"(steps) : "memory");
}

static int outcome(void)
{
    if (ending != FINISHED) return ending;
    if (!memcmp(sound.means, room.means, sizeof room.means)) return HARMLESS;
    return kf_rejected(&room.f) || !kf_sound(&room.f) ? NOTICED : SILENT;
}

int main(void)
{
    system_control[0x234 / 4] = 0; /* FPCCR: `tick` saves the floating-point registers itself. */
    /* The memory protection unit: 4 MiB of code to read, and the 4 KiB of the room to write. */
    system_control[0x9C / 4] = 0x10, system_control[0xA0 / 4] = 6u << 24 | 21u << 1 | 1u;
    system_control[0x9C / 4] = (uint32_t)&room | 0x11, system_control[0xA0 / 4] = 19u << 24 | 11u << 1 | 1u;
    system_control[0x94 / 4] = 5;
    kf_init(&saved.f);
    for (int k = 0; k <= BEFORE; k++) {
        for (int j = 0; j < KF_SENSORS; j++) saved.readings[j] = 0.01f * (float)((7 * k + j) % 11);
        if (k < BEFORE) kf_step(&saved.f, saved.readings, NULL, saved.means[0]);
    }
    fly(PATIENCE);
    sound = room;
    const uint32_t length = ticks / (AFTER - 1); /* a little more than one step */
    for (place = 0; place < PLACES; place++) {
        int counts[OUTCOMES] = {0};
        for (int trial = 0; trial < TRIALS; trial += struck) {
            fly(2 + rand() % length);
            counts[outcome()] += struck;
        }
        for (int n = 0; n < OUTCOMES; n++) printf("%d ", counts[n]);
        printf("\n");
    }
    return 0;
}
