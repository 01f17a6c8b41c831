<!-- The next frame is asked for only once the last has come, so a slow server gathers no queue. -->
<template>
  <div class="player">
    <v-btn color="primary" depressed @click="playOrPause">{{ playing ? "Pause" : "Play" }}</v-btn>
    <v-btn depressed :disabled="now >= steps" @click="stopAt(now + 1)">Step</v-btn>
    <v-btn depressed :disabled="now == 0" @click="stopAt(0)">Reset</v-btn>
    <input type="range" aria-label="Time of day" min="0" :max="steps" :value="now"
           @pointerdown="pause" @change="stopAt(Number($event.target.value))">
    <output class="clock">{{ clock }}</output>
  </div>
</template>

<script>
module.exports = {
  data() {
    return { playing: false, timer: null };
  },
  watch: {
    now() {
      clearTimeout(this.timer);
      if (this.now >= this.steps) this.playing = false;
      if (this.playing) this.timer = setTimeout(() => this.advance(), 150);
    },
  },
  destroyed() {
    this.pause();
  },
  methods: {
    advance() {
      this.go(this.now >= this.steps ? 0 : Math.min(this.now + this.stride, this.steps));
    },
    pause() {
      clearTimeout(this.timer);
      this.playing = false;
    },
    playOrPause() {
      if (this.playing) return this.pause();
      this.playing = true;
      this.advance();
    },
    stopAt(step) {
      this.pause();
      this.go(step);
    },
  },
};
</script>
