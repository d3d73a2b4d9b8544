# For `gridloom simulate`: what is redundant rescheduling worth when one engine of four is 20 times slower?
engines:
  - { name: fast, count: 3 }
  - { name: slow, speed: 0.05 }
sessions:
  - name: sweep
    tasks:
      - { count: 12, duration: 500ms }
overheads: { hostStart: 0ms } # the hosts are warm already
settings:
  rescheduler: { pollPeriod: 100ms, average: { enabled: true } }
compare:
  - { name: without rescheduling }
  - { name: with rescheduling, options: { redundantRescheduling: true } }
