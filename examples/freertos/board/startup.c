/* Start-up for QEMU's mps2-an386, with stdio through semihosting. A real board brings its own. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CPACR (*(volatile uint32_t *)0xE000ED88)
#define CPACR_FPU_ON (0xFu << 20)

extern char __stack[], __data_source__[], __data_start__[], __data_end__[], __bss_start__[], __bss_end__[];
void __libc_init_array(void);
void initialise_monitor_handles(void);
int main(void);

void Reset_Handler(void) {
    CPACR |= CPACR_FPU_ON;
    __asm volatile("dsb\n isb" ::: "memory");
    memcpy(__data_start__, __data_source__, (size_t)(__data_end__ - __data_start__));
    memset(__bss_start__, 0, (size_t)(__bss_end__ - __bss_start__));
    initialise_monitor_handles();
    __libc_init_array();
    exit(main());
}

static void unexpected(void) {
    static const char message[] = "unexpected exception\n";
    write(STDERR_FILENO, message, sizeof message - 1);
    _exit(1);
}

#define HANDLER(name) void name(void) __attribute__((weak, alias("unexpected")))
HANDLER(SVC_Handler);
HANDLER(PendSV_Handler);
HANDLER(SysTick_Handler);
HANDLER(TIMER0_Handler);
HANDLER(TIMER1_Handler);

/* Every fault becomes a hard fault, as the others are not turned on. */
__attribute__((section(".vectors"), used)) static const union {
    char *stack;
    void (*handler)(void);
} vectors[] = {
    [0].stack = __stack,
    [1].handler = Reset_Handler,
    [2].handler = unexpected,
    [3].handler = unexpected,
    [11].handler = SVC_Handler,
    [14].handler = PendSV_Handler,
    [15].handler = SysTick_Handler,
    [16 + 8].handler = TIMER0_Handler,
    [16 + 9].handler = TIMER1_Handler,
};
