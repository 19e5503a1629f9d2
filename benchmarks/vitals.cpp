// The model of mothers and calves for TMB, from each female's first recorded newborn.
// It skips the occasions before her entry, and the states that her record rules out.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_IMATRIX(events);
  DATA_IVECTOR(first);
  DATA_VECTOR(count);
  DATA_UPDATE(count);  // A resample changes only the counts, so the tape is made once.
  DATA_INTEGER(weaning_age);
  DATA_MATRIX(survival_design);
  DATA_MATRIX(calf_survival_design);
  DATA_MATRIX(birth_design);
  DATA_MATRIX(detection_design);
  DATA_MATRIX(calf_detection_design);
  PARAMETER_VECTOR(coefficients);

  auto rate = [&](matrix<Type> &design) {
    vector<Type> logit = design * coefficients;
    return vector<Type>(Type(1) / (Type(1) + exp(-logit)));
  };
  vector<Type> survival = rate(survival_design), calf_survival = rate(calf_survival_design),
               birth = rate(birth_design), detection = rate(detection_design),
               calf_detection = rate(calf_detection_design);
  int living = survival.size(), longest = living - weaning_age - 1;

  // The three moves from each state, and each event's probability in it, are taped once.
  vector<Type> keeps(living), bears(living), waits(living), dies(living);
  matrix<Type> chance(living, 4);
  std::vector<int> next_wait(living);
  for (int state = 0; state < living; state++) {
    bool has_calf = state <= weaning_age;
    Type kept = state < weaning_age ? calf_survival(state) : Type(0);
    keeps(state) = survival(state) * kept;
    bears(state) = survival(state) * (1 - kept) * birth(state);
    waits(state) = survival(state) - keeps(state) - bears(state);
    dies(state) = 1 - survival(state);
    int since = has_calf ? state : state - weaning_age;
    next_wait[state] = weaning_age + std::min(since + 1, longest);
    Type with_calf = has_calf ? detection(state) * calf_detection(state) : Type(0);
    chance(state, 0) = 1 - detection(state);
    chance(state, 1) = detection(state) - with_calf;
    chance(state, 2) = chance(state, 3) = with_calf;
  }

  Type total = 0;
  for (int history = 0; history < events.cols(); history++) {
    std::vector<Type> belief(living, Type(0));
    std::vector<bool> possible(living, false);
    belief[0] = 1;
    possible[0] = true;
    Type dead = 0;
    for (int occasion = first(history) + 1; occasion < events.rows(); occasion++) {
      int event = events(occasion, history);
      std::vector<Type> next(living, Type(0));
      std::vector<bool> reached(living, false);
      auto move = [&](int from, int to, Type probability) {
        if ((event == 2 && to != 0) || (event == 3 && (to == 0 || to > weaning_age))) return;
        Type flow = belief[from] * probability;
        next[to] = reached[to] ? Type(next[to] + flow) : flow;
        reached[to] = true;
      };
      if (event > 0) dead = 0;
      for (int state = 0; state < living; state++) {
        if (!possible[state]) continue;
        if (event <= 0) dead += belief[state] * dies(state);
        if (state < weaning_age) move(state, state + 1, keeps(state));
        move(state, 0, bears(state));
        move(state, next_wait[state], waits(state));
      }
      for (int state = 0; state < living; state++)
        if (reached[state] && event >= 0) next[state] *= chance(state, event);
      belief = next;
      possible = reached;
    }
    // Histories this short cannot underflow, so they are not rescaled.
    for (int state = 0; state < living; state++)
      if (possible[state]) dead += belief[state];
    total -= count(history) * log(dead);
  }
  return total;
}
